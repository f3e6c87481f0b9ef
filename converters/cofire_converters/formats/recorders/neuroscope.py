"""NeuroScope's signals, and the .xml file that describes them.

Neo's reader is not used: it gives a .lfp file the rate of the wide band.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import ConversionError, reading
from cofire_converters.formats.binary import count_records, read_interleaved
from cofire_converters.formats.recorders.pieces import Piece
from cofire_converters.formats.recorders.streams import Device, Stream
from cofire_converters.session import Channel, Session
from cofire_converters.signals import rate_that_fits
from cofire_converters.text import numerals
from cofire_converters.text.decoding import read_text

ENDINGS = (".lfp", ".eeg", ".dat")  # best first
_WIDE_RATE = "acquisitionSystem/samplingRate"


class Parameters:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, max_bytes=16 * limits.MAX_SETTINGS_BYTES)
        if "<!ENTITY" in text:
            raise ConversionError(f"{path}: defines XML entities. Write their values out.")
        with reading(path, "an XML file"):
            self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))

    def number(self, key: str) -> float | None:
        value = numerals.parse_number(self.root.findtext(key) or "")
        return value if value is not None and 0 < value < np.inf else None

    def required(self, key: str) -> float:
        if (value := self.number(key)) is None:
            raise ConversionError(f"{self.path}: {key} is missing or no number above 0. Set it.")
        return value

    def rate(self, key: str) -> float:
        return limits.check_rate(self.path, self.required(key))


def devices(session: Session, files: Sequence[Path]) -> list[Device]:
    """A device for each .xml file that describes some of these files."""
    by_xml: dict[Path, list[Path]] = {}
    for file in sorted(files, key=lambda file: ENDINGS.index(file.suffix.casefold())):
        if file.with_suffix(".xml").is_file():
            by_xml.setdefault(file.with_suffix(".xml"), []).append(file)
    recorders = []
    for xml, (best, *others) in by_xml.items():
        parameters = Parameters(xml)
        stream, rate = open_stream(session, best, parameters), parameters.number(_WIDE_RATE)
        sortable = [best, *others, best.with_suffix(".dat")]
        recorders.append(
            Device(best, "a NeuroScope signal counted from 0", [stream], sortable, rate)
        )
    return recorders


def open_stream(session: Session, path: Path, parameters: Parameters) -> Stream:
    root = parameters.root
    width = int(np.ceil(parameters.required("acquisitionSystem/nChannels")))
    limits.check_count(parameters.path, width, limits.MAX_CHANNELS, "channels")
    bits = parameters.number("acquisitionSystem/nBits") or 16
    if bits > 16:
        raise ConversionError(
            f"{parameters.path}: nBits is {bits:g}, but only 16-bit signals can be read. "
            "Convert the signal, or set lfp_channels to none in the metadata file."
        )
    n_samples = count_records(path, 0, 2 * width)
    skipped = {(c.text or "").strip() for c in root.iterfind(".//channel[@skip='1']")}
    shanks = {
        (channel.text or "").strip(): f"shank{number}"
        for number, group in enumerate(root.iterfind("spikeDetection/channelGroups/group"), 1)
        for channel in group.iter("channel")
    }
    ending = path.suffix[1:].casefold()
    rates = [parameters.rate(_WIDE_RATE if ending == "dat" else "fieldPotentials/lfpSamplingRate")]
    for_this_ending = f"files/file[extension='{ending}']/samplingRate"
    if parameters.number(for_this_ending):
        rates.append(parameters.rate(for_this_ending))
    span = parameters.number("acquisitionSystem/voltageRange")
    gain = parameters.number("acquisitionSystem/amplification")
    volts = span / 2**bits / gain if span and gain else None
    rate = rate_that_fits(session, n_samples, rates) if n_samples else rates[0]
    wide = path.with_suffix(".dat")  # the file that a sorter names
    return Stream(
        [Channel(str(i), shanks.get(str(i)), volts) for i in range(width)],
        rate,
        [Piece(wide, 0, n_samples, 0, rate, str(wide))],
        partial(read_interleaved, path, "<i2", 0, width),
        [i for i in range(width) if str(i) not in skipped],
    )
