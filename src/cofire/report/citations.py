"""The sources of the methods."""

CITATIONS = {
    "tavoni2017": (
        "Tavoni G, Ferrari U, Battaglia FP, Cocco S, Monasson R (2017). Functional coupling "
        "networks inferred from prefrontal cortex activity show experience-related effective "
        "plasticity. Network Neuroscience 1:275-301."
    ),
    "tavoni_preprint": (
        "Tavoni G et al. Inferred model of the prefrontal cortex activity unveils cell assemblies "
        "and memory replay. Preprint."
    ),
    "peyrache2009": (
        "Peyrache A, Khamassi M, Benchenane K, Wiener SI, Battaglia FP (2009). Replay of "
        "rule-learning related neural patterns in the prefrontal cortex during sleep. Nature "
        "Neuroscience 12:916-926. doi:10.1038/nn.2337"
    ),
    "cocco_tutorial": (
        "Cocco S et al. Replay of the neural activity during sleep after a task. Methods for "
        "Data Driven Modelling, tutorial 3."
    ),
    "singh2019": (
        "Singh A et al. (2019). Medial prefrontal cortex population activity is plastic "
        "irrespective of learning. Journal of Neuroscience 39:3470-3483."
    ),
    "zhang1998": (
        "Zhang K, Ginzburg I, McNaughton BL, Sejnowski TJ (1998). Interpreting neuronal population "
        "activity by reconstruction: unified framework with application to hippocampal place "
        "cells. Journal of Neurophysiology 79:1017-1044."
    ),
    "feldt2010": (
        "Feldt S, Wang JX, Hetrick VL, Berke JD, Zochowski M (2010). Memory formation: from "
        "network structure to neural dynamics. Philosophical Transactions of the Royal Society A."
    ),
}
