site_name: cofire
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/result_fields.py]
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            separate_signature: true
            heading_level: 3
nav:
  - Quick start: index.md
  - glossary.md
  - upgrading.md
  - Guides for tasks:
      - converting.md
      - sorters.md
      - tables.md
      - annotating.md
      - behaviour.md
      - your-nwb-file.md
      - days.md
      - long-runs.md
      - dandi.md
      - reports.md
      - cohorts.md
      - experiments.md
      - machines.md
      - neo-elephant-pynapple.md
      - viewing-results.md
  - Cofire's own methods:
      - methods/verdict.md
      - methods/reactivation-strength.md
      - methods/replayed-assemblies.md
      - methods/assembly-coding.md
      - methods/trajectories.md
      - methods/sleep-depth.md
  - The papers' methods:
      - methods/time-and-bins.md
      - methods/papers-tests.md
      - methods/ising.md
      - methods/model-validation.md
      - methods/potentiation.md
      - methods/coactivation.md
      - methods/assemblies.md
      - methods/ripple-response.md
      - methods/reactivation.md
      - methods/dictionary.md
      - methods/population-coupling.md
      - methods/behavior.md
      - methods/causal-entropy.md
      - methods/clustering.md
      - methods/stdp-network.md
      - methods/surrogates.md
  - Evidence:
      - calibration.md
      - validation.md
      - benchmarks.md
      - limits.md
  - Reference:
      - api.md
      - extension.md
      - architecture.md
      - extending.md
