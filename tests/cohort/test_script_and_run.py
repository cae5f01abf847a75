"""A script and a run take the same samples and passband from one recording, or refuse alike.

The script's side uses MNE alone to put the markers on the recording, and the expected samples
are worked out here from what was written, so that the two cannot agree by sharing a fault.
"""

import datetime
import json
import unicodedata
import warnings

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_spectral_confounds as msc

SFREQ, SECONDS, BLOCK = 100, 240, 30
START = datetime.datetime(2020, 1, 1, 22, 30, tzinfo=datetime.UTC)
DECOMPOSED = unicodedata.normalize("NFD", "fermé")
# Labels, and the labels among them that each request means. None is refused.
VOCABULARIES = [
    (["A", "a", "b"], {"A": {"A"}, "a": {"a"}, "B": {"b"}, "c": None}),
    (["open", "Open", "shut"], {"open": {"open"}, "OPEN": {"open", "Open"}, "ope": None}),
    (["fermé", DECOMPOSED, "ouvert"], {DECOMPOSED: {"fermé", DECOMPOSED}, "ouvert": {"ouvert"}}),
    (["go/left", "go/right", "stop/left"], {"left": {"go/left", "stop/left"}, "go/up": None}),
    (["good_feedback", "bad_feedback"], {"good_feedback": {"good_feedback"}, "bad_feedback": None}),
    (["1", "2", "12"], {"1": {"1"}, "2.0": {"2"}, "3": None}),
    (["闭眼", 'say "ah"', "null"], {"闭眼": {"闭眼"}, 'say "ah"': {'say "ah"'}, "null": {"null"}}),
]
STAGES = (
    ["Sleep stage W", "Sleep stage 2", "Sleep stage 3", "Sleep stage 4"],
    {"wake": {"Sleep stage W"}, "N2": {"Sleep stage 2"}, "R": None}
    | {"N3": {"Sleep stage 3", "Sleep stage 4"}},
)
PLACES = ["file", "instants", "events", "corrected events", "edf", "list", "table"]


def write_events(path, rows, rng):
    """Write the table in one of the ways in which R, pandas and Excel do."""
    quote = rng.choice(["", '"'])
    header = ["onset", "duration", rng.choice(["trial_type", "Trial_Type"]), "value"]

    def text(cell):
        return quote + cell.replace('"', '""') + quote if quote else cell

    lines = ["\t".join(map(text, header))]
    for onset, duration, label in rows:
        value = rng.choice(["1", "2", "NA", "n/a", ""])
        lines.append(f"{onset:.3f}\t{duration:g}\t{text(label)}\t{value}")
    ending, encoding = rng.choice(["\n", "\r\n"]), rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    path.write_bytes((ending.join(lines) + ending).encode(encoding))


def write_hypnogram(place, stem, blocks):
    if place == "edf":
        marks = [edfio.EdfAnnotation(*block) for block in blocks]
        edfio.Edf([], starttime=START.time(), annotations=marks).write(f"{stem}_hypnogram.edf")
        return
    lines = [label for *_, label in blocks]
    if place == "table":
        lines = ["Onset;Duration;Stage", *(";".join(map(str, block)) for block in blocks)]
    stem.with_name(f"{stem.name}_hypnogram.txt").write_text("\n".join(lines))


def write_filters(stem, rng):
    """State filters in a sidecar or none, and return the passband that this makes."""
    kind, high = rng.choice(["none", "table", "swapped", "json"]), float(rng.integers(25, 40))
    if kind in ("table", "swapped"):
        cells = f"2.5\t{high}" if kind == "table" else f"{high} Hz\t2.5"
        text = f"name\ttype\tlow_cutoff\thigh_cutoff\nCz\tEEG\t{cells}\nPz\tEEG\t{cells}\n"
        stem.with_name(f"{stem.name}_channels.tsv").write_text(text)
    if kind == "json":
        filters = {"Bandpass": {"low": 2.5, "high cutoff (kHz)": high / 1000, "passes": 2}}
        stem.with_name(f"{stem.name}_eeg.json").write_text(json.dumps({"SoftwareFilters": filters}))
    return (0, SFREQ / 2) if kind == "none" else (2.5, high)


def expected_seconds(blocks, meant, crop, place):
    """Count the seconds that windows of 2 s with half overlap cover, on a grid of whole seconds."""
    wanted, is_on = np.zeros(SECONDS, bool), False
    for onset, duration, label in blocks:
        is_bad = label.lower().startswith("bad")
        if place == "instants" and (onset < crop or is_bad):  # such a marker ends nothing
            is_on = is_on and onset >= crop
        else:
            is_on = label in meant
        wanted[onset : onset + duration] = is_on
    wanted[:crop], wanted[100:107] = False, False
    edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2)
    return sum(stop - start for start, stop in edges if stop - start >= 2)


@pytest.mark.parametrize("seed", range(42))
def test_the_same_samples_and_passband(seed, simulate, measure, tmp_path):
    rng, place = np.random.default_rng(seed), PLACES[seed % len(PLACES)]
    is_sleep = place in ("edf", "list", "table") or rng.random() < 0.15
    labels, requests = STAGES if is_sleep else VOCABULARIES[rng.integers(len(VOCABULARIES))]
    crop = int(rng.choice([0, 45, 60]))
    order = [*rng.choice(labels, 2), *rng.permutation(np.resize(labels, 6))]  # a crop spares each
    blocks = [(BLOCK * n, BLOCK, str(label)) for n, label in enumerate(order)]
    onsets, durations, texts = zip(*blocks, strict=True)
    true = mne.Annotations(onsets, 0 if place == "instants" else durations, texts, START)
    bad = mne.Annotations(100, 7, "BAD_move", START)

    raw = simulate(duration=SECONDS, sfreq=SFREQ, seed=seed).set_meas_date(START).crop(crop)
    late = mne.Annotations(np.add(onsets, 0.04), 29, texts, START)
    in_file = {"file": true + bad, "instants": true + bad, "events": None}.get(place, bad)
    in_file = late + bad if place == "corrected events" else in_file
    raw.set_annotations(in_file, emit_warning=False, verbose="error")
    stem = tmp_path / "in" / rng.choice(["anna", "sub-1/eeg/sub-1_task-a"])
    stem.parent.mkdir(parents=True)
    raw.save(path := stem.with_name(f"{stem.name}_eeg.fif"))
    passband = write_filters(stem, rng)
    if "events" in place:
        rows = [(onset - crop, *rest) for onset, *rest in [*blocks, (100, 7, "BAD_move")]]
        write_events(stem.with_name(f"{stem.name}_events.tsv"), rows, rng)
    elif place in ("edf", "list", "table"):
        write_hypnogram(place, stem, blocks)

    outputs = measure(tmp_path / "in", segments=["all", *requests])
    by_hand = mne.io.read_raw(path).set_annotations(true + bad, emit_warning=False, verbose="error")
    for request, meant in requests.items():
        rows = outputs.features[outputs.features["segment"] == request]
        assert len(rows) == 2
        if meant is None:
            with pytest.raises(ValueError, match="by cannot be used") as refusal:
                by_hand.fit_aperiodic(by=[request])
            cause = str(refusal.value).split(". ")[1]
            assert any(cause in text for text in outputs[0].warnings)
            assert rows["exponent"].isna().all()
            continue
        with warnings.catch_warnings(action="ignore", category=msc.SpectralWarning):
            fit = by_hand.fit_aperiodic(by=[request])
        seconds = expected_seconds(blocks, meant, crop, place)
        assert {*fit.metadata["clean_seconds"], *rows["clean_seconds"]} == {seconds}
        assert_allclose([fit.settings["passband"], outputs[0].passband], [passband] * 2)
        assert_allclose(rows["exponent"], fit.exponent[0], rtol=1e-5)  # the table's digits
