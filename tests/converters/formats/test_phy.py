import numpy as np
import pytest

from cofire_converters import convert

KILOSORT = "cluster_id\tKSLabel\n" + "".join(
    f"{k}\t{'good' if k < 4 else 'mua'}\n" for k in range(8)
)
INFO = "cluster_id\tKSLabel\tch\tgroup\tsh\n" + "".join(
    f"{k}\t{'good' if k < 4 else 'mua'}\t3\t{['noise', '', '', '', 'good', '', '', ''][k]}\t0\n"
    for k in range(8)
)


@pytest.mark.parametrize(
    ("files", "kept"),
    [
        ({"group.tsv": "cluster_id\tgroup\n0\tnoise\n", "KSLabel.tsv": KILOSORT}, [1, 2, 3]),
        (
            {
                "group.tsv": "cluster_id\tgroup\n1\tmua\n5\tgood\n6\tunsorted\n7\t\n",
                "KSLabel.tsv": KILOSORT,
            },
            [0, 2, 3, 5],
        ),
        ({"info.tsv": INFO}, [1, 2, 3, 4]),
        ({"info.tsv": INFO, "group.tsv": KILOSORT}, [1, 2, 3, 4]),
        ({"info.tsv": INFO, "group.tsv": "cluster_id\tgroup\n0\tgood\n"}, [0, 1, 2, 3, 4]),
        ({"groups.CSV": "cluster_id\tgroup\n2\tnoise\n", "KSLabel.tsv": KILOSORT}, [0, 1, 3]),
    ],
)
def test_labels_are_merged_per_cluster(tmp_path, files, kept):
    np.save(tmp_path / "spike_times.npy", np.arange(80) * 3000)
    np.save(tmp_path / "spike_clusters.npy", np.arange(80) % 8)
    (tmp_path / "params.py").write_text("sample_rate = 30000.0\n")
    for name, text in (files | {"mine.tsv": "cluster_id\tmine\n1\tx\n"}).items():
        (tmp_path / f"cluster_{name}").write_text(text)
    converted = convert(tmp_path)
    assert list(converted.nwbfile.units.id[:]) == kept
    assert set(converted.nwbfile.units["quality"][:]) == {"good"}
    assert "Not read: cluster_mine.tsv" in converted.nwbfile.notes


def test_a_pipelines_label_stands_between_a_persons_and_the_sorters(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.arange(80) * 3000)
    np.save(tmp_path / "spike_clusters.npy", np.arange(80) % 8)
    (tmp_path / "cluster_KSLabel.tsv").write_text(KILOSORT)
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n1\tgood\n2\tdrifts\n")
    rows = "cluster_id\tbc_unitType\n0\tNON-SOMA\n1\tNOISE\n4\tGOOD\n"
    (tmp_path / "cluster_bc_unitType.tsv").write_text(rows)
    file = convert(tmp_path, metadata={"sampling_rate": 30_000}).nwbfile
    assert list(file.units.id[:]) == [1, 2, 3, 4]
    assert "'drifts' in group" in file.notes
