"""The papers that a methods paragraph may cite."""

from collections.abc import Iterable

_REFERENCES = {
    "Barthélemy et al. 2019": "Barthélemy Q, Mayaud L, Ojeda D, Congedo M (2019). The Riemannian "
    "potato field: a tool for online signal quality index of EEG. IEEE Transactions on Neural "
    "Systems and Rehabilitation Engineering 27, 244-255.",
    "Bussalb et al. 2019": "Bussalb A, Collin S, Barthélemy Q, et al. (2019). Is there a cluster "
    "of high theta-beta ratio patients in attention deficit hyperactivity disorder? Clinical "
    "Neurophysiology 130, 1387-1396.",
    "Congedo et al. 2008": "Congedo M, Gouy-Pailler C, Jutten C (2008). On the blind source "
    "separation of human electroencephalogram by approximate joint diagonalization of second order "
    "statistics. Clinical Neurophysiology 119, 2677-2686.",
    "de Cheveigné 2020": "de Cheveigné A (2020). ZapLine: a simple and effective method to remove "
    "power line artifacts. NeuroImage 207, 116356.",
    "Donoghue, Dominguez and Voytek 2020": "Donoghue T, Dominguez J, Voytek B (2020). "
    "Electrophysiological frequency band ratio measures conflate periodic and aperiodic neural "
    "activity. eNeuro 7, ENEURO.0192-20.2020.",
    "Donoghue et al. 2020": "Donoghue T, Haller M, Peterson EJ, et al. (2020). Parameterizing "
    "neural power spectra into periodic and aperiodic components. Nature Neuroscience 23, "
    "1655-1665.",
    "Gramfort et al. 2013": "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data "
    "analysis with MNE-Python. Frontiers in Neuroscience 7, 267.",
    "Hesterberg 2015": "Hesterberg TC (2015). What teachers should know about the bootstrap: "
    "resampling in the undergraduate statistics curriculum. The American Statistician 69, 371-386.",
    "Holm 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6, 65-70.",
    "Ouyang et al. 2020": "Ouyang G, Hildebrandt A, Schmitz F, Herrmann CS (2020). Decomposing "
    "alpha and 1/f brain activities reveals their differential associations with cognitive "
    "processing speed. NeuroImage 205, 116304.",
    "Perrin et al. 1989": "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical splines "
    "for scalp potential and current density mapping. Electroencephalography and Clinical "
    "Neurophysiology 72, 184-187.",
    "Pion-Tonachini et al. 2019": "Pion-Tonachini L, Kreutz-Delgado K, Makeig S (2019). ICLabel: "
    "an automated electroencephalographic independent component classifier, dataset, and website. "
    "NeuroImage 198, 181-197.",
    "Shapley 1953": "Shapley LS (1953). A value for n-person games. In Kuhn HW, Tucker AW (eds), "
    "Contributions to the Theory of Games II, 307-317. Princeton University Press.",
    "Simonsohn et al. 2020": "Simonsohn U, Simmons JP, Nelson LD (2020). Specification curve "
    "analysis. Nature Human Behaviour 4, 1208-1214.",
    "Troendle et al.": "Tröndle M, Popov T, Pedroni A, Pfeiffer C, Barańczuk-Turska Z, Langer N "
    "(2023). Decomposing age effects in EEG alpha power. Cortex 161, 116-144.",
    "Wen and Liu 2016": "Wen H, Liu Z (2016). Separating fractal and oscillatory components in the "
    "power spectrum of neurophysiological signal. Brain Topography 29, 13-26.",
    "Westfall and Young 1993": "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. "
    "Wiley.",
}


def references(paragraphs: Iterable[str]) -> list[str]:
    """Return the full reference of each known paper that the text cites."""
    text = " ".join(paragraphs).replace("(", "")
    return [entry for citation, entry in _REFERENCES.items() if citation in text]
