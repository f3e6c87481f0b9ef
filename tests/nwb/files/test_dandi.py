"""Links to DANDI and S3. Every request goes to the mocks on the loopback interface."""

import shlex
import socket
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mock_dandi import KEY, Archive, mock_archive
from nwb.files.test_sources import write_zarr

import cofire
from cofire import InputError
from cofire.nwb.files.links import DandiLink, dandi_link, is_link
from cofire.nwb.files.sources import stem

QUICK = {"only": "population_coupling"}


@pytest.fixture(autouse=True)
def archive(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with mock_archive(monkeypatch) as running:
        yield running


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between tries, which are noted and not taken."""
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    return taken


def simulated(n_units):
    recording = cofire.simulate_assembly(n_units=n_units, duration=100, seed=n_units).recording
    return cofire.recording_to_nwb(recording)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """By their number of units."""
    folder = tmp_path_factory.mktemp("assets")
    return {n: cofire.write_nwb(simulated(n), folder / f"{n}.nwb") for n in (5, 6)}


def n_units(source):
    return len(cofire.read_nwb(source).spikes)


def analysed_units(folder):
    return {p.name: cofire.read_results(p).recording["n_units"] for p in folder.glob("*.nwb")}


def test_two_assets_get_separate_results_through_a_503_and_an_expired_link(
    archive, files, cli, tmp_path
):
    links = [archive.add(f"sub-{n}/sub-{n}_ecephys.nwb", files[n]) for n in files]
    archive.store.uses = 1
    for link, server in zip(links, (archive, archive.store), strict=True):
        server.be_busy(0.5)
        done = cli("analyze", link, "--only", QUICK["only"])
        assert done.status == 0, done.err
        assert 503 in server.statuses
    assert 403 in archive.store.statuses
    assert analysed_units(tmp_path) == {f"sub-{n}_ecephys.cofire.nwb": n for n in files}
    for n, link in zip(files, links, strict=True):
        stored = cofire.read_results(f"sub-{n}_ecephys.cofire.nwb")
        local = cofire.analyze(cofire.read_nwb(files[n]), **QUICK)
        assert stored[QUICK["only"]].to_dict() == local[QUICK["only"]].to_dict()
        assert stored.recording["source"]["location"] == link


@pytest.mark.parametrize("command", ["analyze", "run"])
def test_assets_of_one_name_keep_their_own_results(archive, files, tmp_path, command):
    def do(link):
        if command == "run":
            return cofire.run(link, tmp_path, overwrite=True, report=False, **QUICK).path.name
        return cofire.analyze_file(link, overwrite=True, **QUICK).path.name

    links = [archive.add("rat/day.nwb", files[n], dandiset=f"00000{n}") for n in files]
    first, second, again = do(links[0]), do(links[1]), do(links[1])
    assert second == again != first == do("dandi://dandi/000005/rat/day.nwb")
    assert analysed_units(tmp_path) == {first: 5, second: 6}
    if command == "analyze":
        with pytest.raises(InputError, match=f"Give its companion, {second}"):
            cofire.read_results(links[1])


@pytest.mark.parametrize(
    ("stated", "name"),
    [("Maus_ü 1.nwb", "Maus_ü 1"), ("..\\..\\up.nwb", "up"), (".a:b?.nwb", "a_b_"), ("..", None)],
)
def test_a_name_comes_from_the_server_or_else_from_the_id(archive, files, stated, name):
    link = archive.add(stated, files[5])
    assert stem(link) == (name or link.split("/")[-3])
    archive.names_files = False
    assert stem(link) == link.split("/")[-3]


def test_the_key_goes_to_the_archive_alone(archive, files, monkeypatch, tmp_path):
    link = archive.add("a.nwb", files[5])
    archive.embargoed.add("000001")
    with pytest.raises(InputError, match=r"401.*embargoed.*DANDI_API_KEY"):
        n_units(link)
    for key, message in [("wrong", "is not valid"), (f"{KEY}\nrest", "does not hold a key")]:
        monkeypatch.setenv("DANDI_API_KEY", key)
        with pytest.raises(InputError, match=message) as refusal:
            n_units(link)
        assert KEY not in str(refusal.value)
    monkeypatch.setenv("DANDI_API_KEY", f"{KEY}\n")
    archive.store.uses = 1
    done = cofire.run("dandi://dandi/000001/a.nwb", tmp_path, report=False, **QUICK)
    assert done.results.recording["n_units"] == 5
    assert KEY.encode() not in done.path.read_bytes()
    # A server that only looks like the archive, though the archive's own listing leads to it.
    with Archive(archive.store).running() as other:
        assert n_units(other.add("b.nwb", files[6])) == 6
        onward = f"{other.url}/api/dandisets/000001/versions/draft/assets/"
        archive.trouble = lambda path: (200, {}, b'{"results": [], "next": "%s"}' % onward.encode())
        with pytest.raises(InputError, match="no such file"):
            n_units("dandi://dandi/000001@draft/a.nwb")
    assert other.log[-1].path.endswith("/draft/assets/")
    for request in (*archive.store.log, *other.log):
        assert request.headers["Authorization"] is None
        assert KEY not in str(request.headers) + str(request.query)


def test_connections_are_kept_and_a_redirect_is_followed_once(archive, files):
    link = archive.add("a.nwb", files[5])
    n_units(link)
    assert len(archive.store.log) > 2
    assert len(archive.log) == 2  # one for the name, one for the data
    for server in (archive, archive.store):
        assert len({request.connection for request in server.log}) == 1


@pytest.mark.parametrize(("asked", "pause"), [("7", 7), ("99999", 120), ("soon", 0.5)])
def test_a_429_is_waited_out_as_the_server_asks(archive, files, pauses, asked, pause):
    link = archive.add("a.nwb", files[5])
    archive.trouble = lambda path: len(archive.log) < 2 and (429, {"Retry-After": asked}, b"")
    assert n_units(link) == 5
    assert pauses[-1] == pause


def test_a_server_that_stays_down_gets_one_error(archive, files, pauses):
    link = archive.add("a.nwb", files[5])
    archive.store.be_busy(1e6)
    with pytest.raises(InputError, match=r"503.*Try again later") as refusal:
        n_units(link)
    assert pauses == [0.5, 1, 2, 4, 8, 16, 32]
    assert "Signature" not in str(refusal.value)
    archive.store.trouble, archive.store.uses = (lambda path: None), 0
    with pytest.raises(InputError, match=r"403.*expired"):
        n_units(link)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot be fetched") as refusal:
            n_units(f"http://127.0.0.1:{deaf.getsockname()[1]}/a.nwb?token=private")
    assert "private" not in str(refusal.value)


def test_a_broken_answer_is_asked_for_again_and_a_changed_file_is_refused(archive, files):
    store, data = archive.store, files[5].read_bytes()
    store.objects["/b/a.nwb"], whole = data, store.answer

    def cut_short(*request):
        status, headers, body = whole(*request)
        cut = len(store.log) % 2
        return status, headers | {"Content-Length": len(body)}, body[: len(body) - cut]

    store.answer = cut_short
    found = cofire.read_nwb("s3://b/a.nwb").spikes.times
    assert np.array_equal(found, cofire.read_nwb(files[5]).spikes.times)
    store.answer, store.log = whole, []
    store.trouble = lambda path: store.log and store.objects.update({path: data[:-1] + b"x"})
    with pytest.raises(InputError, match="changed while it was being read"):
        n_units("s3://b/a.nwb")


def test_each_kind_of_link_finds_its_file(archive, files):
    link = archive.add("sub-1/a b+c.nwb", files[5])
    archive.add("sub-1/a b+c.nwb", files[6], version="0.240101.1200")
    archive.store.objects["/bucket/my data/day#1.nwb"] = files[6].read_bytes()
    nested = link.replace("/api", "/api/dandisets/000001/versions/draft")
    for source, units, name in [
        ("dandi://dandi/000001/sub-1/a b+c.nwb", 6, "a b+c"),
        ("dandi://DANDI/000001@draft/sub-1/a%20b+c.nwb", 5, "a b+c"),
        (link.removesuffix("download/"), 5, "a b+c"),
        (nested.rstrip("/"), 5, "a b+c"),
        ("s3://bucket/my data/day#1.nwb", 6, "day#1"),
    ]:
        recording = cofire.read_nwb(source)
        assert (len(recording.spikes), recording.name) == (units, name)


def test_a_zarr_asset_is_read_from_the_store(archive, tmp_path):
    link = archive.add("a.nwb.zarr", write_zarr(simulated(5), tmp_path / "a.zarr"))
    [(_, place, _, _)] = archive.assets.values()
    assert n_units("dandi://dandi/000001/a.nwb.zarr") == n_units(f"s3:/{place}/") == 5
    with pytest.raises(InputError, match="give it as dandi://"):
        n_units(link)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("dandi://dandi/1/a.nwb", "is not a DANDI link"),
        ("dandi://dandy/000001/a.nwb", "Did you mean 'dandi'"),
        ("dandi://dandi/000002/a.nwb", "404"),
        ("dandi://dandi/000001/sub-1/A.nwb", "there is no such file"),
        ("DANDI:000001", "such as dandi://dandi/000001@draft/sub-1/a.nwb"),
        ("s3://bucket", "s3://BUCKET/KEY"),
        ("s3://bucket/a.nwb", "404"),
        ("http://[/a.nwb", "malformed"),
    ],
)
def test_a_bad_link_gets_one_message(archive, files, cli, tmp_path, source, message):
    archive.add("sub-1/a.nwb", files[5])
    done = cli("run", source, "-o", "out")
    assert (done.status, message in done.err, done.err.count("\n")) == (2, True, 1), done.err
    assert not list(tmp_path.iterdir())


def test_a_dandiset_is_a_cohort_by_the_command_that_is_suggested(archive, files, cli, tmp_path):
    for path, n in [("sub-1/day.nwb", 5), ("sub-1/video.mp4", 5), ("sub-10/day.nwb", 6)]:
        archive.add(path, files[n])
    suggested = cli("analyze", "DANDI:000001").err.partition(": cofire ")[2]
    done = cli(*shlex.split(suggested), "--only", QUICK["only"], "--no-reports", "--jobs", 1)
    assert done.status == 0, done.err
    assert "Left out as not NWB: 1, such as sub-1/video.mp4" in done.err
    assert analysed_units(tmp_path / "study") == {"sub-1_day.nwb": 5, "sub-10_day.nwb": 6}


def test_ids_folders_and_patterns_choose_assets(archive, files, tmp_path):
    from cofire.pipeline.recording.sources import dandi_recordings

    paths = ["sub-1/a_ecephys.nwb", "sub-1/a_raw.nwb", "sub-10/b_ecephys.nwb"]
    for path in paths:
        archive.add(path, files[5])
    for source, rows in [
        ("000001", [0, 1, 2]),
        ("DANDI:000001/draft", [0, 1, 2]),
        (f"{archive.url}/dandiset/000001/draft/files?location=sub-10", [2]),
        ("dandi://dandi/000001/sub-1", [0, 1]),
        ("dandi://dandi/000001/*_ecephys.nwb", [0, 2]),
    ]:
        assert dandi_recordings(source) == [f"dandi://dandi/000001@draft/{paths[r]}" for r in rows]
    with pytest.raises(InputError, match="holds no NWB file"):
        dandi_recordings("dandi://dandi/000001/sub-2/")
    (tmp_path / "000001").mkdir()
    assert dandi_recordings("000001") is dandi_recordings("201229") is None


@given(st.text("a/%20 @#?*+ü\n"))
def test_a_link_survives_being_written_out(path):
    link = DandiLink("dandi", "000001", "draft", path)
    assert dandi_link(str(link)) == link


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("https://doi.org/10.48324/dandi.000978/0.240511.0307", "dandi/000978@0.240511.0307/"),
        ("https://identifiers.org/DANDI:000978", "dandi/000978/"),
        ("https://gui.dandiarchive.org/#/dandiset/000978", "dandi/000978/"),
        ("https://dandiarchive.org/#/dandiset/000978/draft", "dandi/000978@draft/"),
        ("https://dandiarchive.org/#/dandiset/000978/files?location=/a", "dandi/000978/a"),
        ("https://api.lincbrain.org/api/dandisets/000978/versions/", "linc/000978/"),
        ("DANDI-SANDBOX:000978", "dandi-sandbox/000978/"),
        ("EMBER-DANDI:000978/draft", "ember-dandi/000978@draft/"),
        ("dandi://ember-dandi-sandbox/000978/a.nwb.zarr/", "ember-dandi-sandbox/000978/a.nwb.zarr"),
    ],
)
def test_the_links_of_the_dandi_client_are_understood(text, meant):
    assert is_link(text)
    assert str(dandi_link(text)) == f"dandi://{meant}"


@pytest.mark.parametrize(
    "text",
    ["https://example.org/#/dandiset/000978", "https://doi.org/10.1/dandi.000978", "C:000978"],
)
def test_a_lookalike_is_no_dandiset(text):
    assert dandi_link(text) is None


def test_an_unreliable_server_gives_the_files_spikes(archive, files, pauses):
    archive.add("a.nwb", files[5])
    right = cofire.read_nwb(files[5]).spikes.times
    for seed in range(3):
        archive.be_unreliable(0.2, seed)
        archive.store.be_unreliable(0.2, seed + 3)
        assert np.array_equal(cofire.read_nwb("dandi://dandi/000001/a.nwb").spikes.times, right)
    assert {*archive.statuses, *archive.store.statuses} & {0, 500, 503}
