import io
import json
import os
import pickle
import re
import zipfile

import numpy as np
import pytest
from samples import SETTINGS, fitted, frame, model

import jicostats as jico
from jicostats._formula.guard import run_guarded


@pytest.fixture
def path(tmp_path):
    fitted().save(tmp_path / "my fit.jico", remove_data=False)
    return tmp_path / "my fit.jico"


def refused(path, message):
    with pytest.raises(ValueError, match=f"Cannot load .*my fit.jico.*{message}"):
        jico.load(path)


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def edit(path, keys, value):
    def change(text):
        place = document = json.loads(text)
        for key in keys[:-1]:
            place = place[key]
        place[keys[-1]] = value
        return json.dumps(document)

    rewrite(path, "state.json", change)


def test_a_file_that_was_zipped_again_opens(path):
    rewrite(path, "state.json", bytes)
    assert jico.load(path).params.equals(fitted().params)


def test_every_truncation_is_refused(path):
    whole = path.read_bytes()
    for size in np.linspace(2, len(whole) - 1, 40, dtype=int):
        path.write_bytes(whole[:size])
        refused(path, "cut short or damaged")


def test_a_flipped_bit_is_refused(path):
    whole = bytearray(path.read_bytes())
    whole[whole.index(fitted().model.endog.to_numpy().tobytes()) + 9] ^= 1
    path.write_bytes(whole)
    refused(path, "damaged")


def test_foreign_files(path):
    for content, message in (
        (b"", "empty"),
        (b"a,b\n1,2\n", "not a jicostats file"),
        (pickle.dumps({"a": 1}), "not a jicostats file"),
    ):
        path.write_bytes(content)
        refused(path, message)
    with path.open("wb") as file:
        np.savez(file, a=[1])
    refused(path, "ZIP archive, but not a jicostats file")


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["version"], 5, "format version 5.*Upgrade jicostats"),
        (["state", "method"], "damped", "method .damped.*Upgrade jicostats"),
        (["format"], "other", "not a jicostats file"),
        (["kind"], "forest", "holds a 'forest'"),
        (["state", "fit"], None, "damaged"),
        (["state", "fit", "joint", "alpha"], [1.0], "alpha has the wrong size"),
        (["state", "fit", "individual"], [], "individual has the wrong size"),
        (["state", "fit", "scaling", "x_sd"], {"$array": "arrays/0.npy"}, "more data"),
        (["state", "fit", "strength"], None, "strength has the wrong size"),
        (["state", "fit", "converged"], "yes", "converged is no bool"),
        (["state", "data", "notes"], [{"statement": 1}], "statement is no str"),
        (["state", "data", "notes"], [{"discreet": 1}], "discreet is no str"),
        (["state", "data", "notes"], [{"kind": "other"}], "kind is unknown"),
        (["state", "data", "design", "terms", "values"], ["x0"], "do not match"),
    ],
)
def test_a_changed_document(path, keys, value, message):
    edit(path, keys, value)
    refused(path, message)


@pytest.mark.parametrize(
    ("name", "value"), [("rows", 72), ("rows", -1), ("sizes", 1), ("sizes", -1)]
)
def test_folds_that_do_not_match_the_rows(path, name, value):
    model().fit_cv(**SETTINGS, folds=[(np.arange(50), np.arange(50, 72))]).save(
        path, remove_data=False
    )
    with zipfile.ZipFile(path) as archive:
        member = json.loads(archive.read("state.json"))["state"]["folds"][name][
            "$array"
        ]

    def change(content):
        array = np.load(io.BytesIO(content))
        array[0] = value
        np.save(file := io.BytesIO(), array)
        return file.getvalue()

    rewrite(path, member, change)
    refused(path, "folds do not match the rows")


def header(dtype, shape):
    fields = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), fields)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (header("<f8", (10**7, 10**7)), "declares a size that it does not have"),
        (header("|O", (1,)) + pickle.dumps([1]), "does not hold plain numbers"),
    ],
    ids=["absurd shape", "pickle"],
)
def test_a_changed_array(path, content, message):
    rewrite(path, "arrays/0.npy", lambda _: content)
    refused(path, message)


def test_a_failed_save_keeps_the_old_file_and_leaves_nothing(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space left.*my fit\.jico"):
        fitted(gamma=1).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_paths_that_do_not_exist(tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        jico.load(tmp_path / "nowhere")
    with pytest.raises(FileNotFoundError, match=r"nowhere.*fit"):
        fitted().save(tmp_path / "nowhere" / "fit")


@pytest.mark.skipif(os.name != "posix", reason="needs file modes and links")
def test_saving_again_keeps_the_permissions_and_follows_a_link(path):
    path.chmod(0o600)
    (link := path.with_name("latest")).symlink_to(path)
    fitted(gamma=1).save(link)
    assert (path.stat().st_mode & 0o777, jico.load(path).gamma) == (0o600, 1)


def test_unpacking_stops_at_the_stated_limit(path):
    rewrite(path, "state.json", lambda text: text + b" " * 10**6)
    with pytest.raises(ValueError, match="max_bytes"):
        jico.load(path, max_bytes=10**5)
    assert jico.load(path).nobs == 72


@pytest.mark.parametrize(
    "code",
    [
        "9**9**9 + _0",
        "_0 + len('a' * 10**12)",
        "_0.to_csv('out')",
        "[0] * 10**12",
        "_0 + (1 << 10**12)",
    ],
)
def test_an_edited_term_can_neither_stall_nor_reach_a_path(tmp_path, code, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, data = tmp_path / "fit", frame()
    jico.from_formula("y ~ x1 + x2 + I(x0 + 7777)", data, "g").fit(**SETTINGS).save(
        path
    )

    def change(text):
        (old,) = re.findall(r'"code": ?("[^"]*7777[^"]*")', text.decode())
        column = re.findall(r"_\w+", old)[-1]
        return text.decode().replace(old, json.dumps(code.replace("_0", column)))

    rewrite(path, "state.json", change)
    with pytest.raises(ValueError, match="not allowed"):
        jico.load(path).predict(data)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "code",
    [
        "arange(1e12)",
        "arange(0, 1, 1e-12)",
        "arange(1, step=1e-12)",
        "arange(start=-1e12, stop=0)",
        "linspace(0, 1, 10**12)",
        "linspace(x, x, num=10**6)",
        "column @ row",
        "big * [1]",
    ],
)
def test_a_saved_term_cannot_outgrow_its_input(code):
    x = np.ones(10**5)
    scope = {"arange": np.arange, "linspace": np.linspace, "big": np.int64(10**12)}
    with pytest.raises((MemoryError, TypeError), match=r"far larger|needs numbers"):
        run_guarded(code, scope | {"x": x, "column": x[:, None], "row": x[None]})


@pytest.mark.parametrize(
    "term",
    [
        "I(np.column_stack([x0, x1]) @ [1, 2])",
        "I(np.column_stack([x0, x1]) * [1, 2])",
        "np.power(np.column_stack([x0, x1]), (2, 3))",
        "I(np.digitize(x0, np.arange(-2, 2, 0.5)) << 1)",
        "np.linspace(x0, x1, 3, axis=1)",
    ],
)
def test_the_bounds_admit_the_terms_that_format_1_admits(tmp_path, term):
    data = frame()
    res = jico.from_formula(f"y ~ x2 + {term}", data, "g").fit_regularized()
    res.save(tmp_path / "fit")
    assert jico.load(tmp_path / "fit").predict(data).equals(res.predict(data))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_saving_replaces_neither_a_pipe_nor_a_read_only_file(path):
    os.mkfifo(pipe := path.with_name("pipe"))
    path.chmod(0o444)
    before = path.read_bytes()
    for target in (pipe, path):
        with pytest.raises(OSError, match=target.name):
            fitted(gamma=1).save(target)
    assert pipe.is_fifo()
    assert path.read_bytes() == before


def test_an_average_needs_the_settings_of_each_candidate(path):
    fitted(gamma=None).cv.average().save(path)
    edit(path, ["state", "blend", "settings", "gamma"], [])
    refused(path, "settings has the wrong size")
