import pytest

from contrail_core import InputError, Settings, load_settings
from contrail_core.base.settings.loading import describe_settings
from tests.processes import command

TEXT = '# Réglages\n[compute]\nworkers = 3\n\n[attribution]\nmethod = "chevallier"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("text", [TEXT, TEXT.replace("\n", "\r\n"), TEXT.title(), TEXT.replace('"c', '"C')])
def test_a_file_however_it_was_saved(tmp_path, encoding, text):
    path = tmp_path / "mes réglages.toml"
    path.write_bytes(text.encode(encoding))
    settings = load_settings(path)
    assert (settings.compute.workers, settings.attribution.method) == (3, "chevallier")


@pytest.mark.parametrize(("name", "text"), [("a.yaml", "compute:\n  workers: 3"), ("a.json", '{"compute.workers": 3}')])
def test_other_formats(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert load_settings(tmp_path / name).compute.workers == 3


def test_options_beat_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    (tmp_path / "a.toml").write_text(TEXT)
    monkeypatch.setenv("CONTRAIL_COMPUTE__WORKERS", "4")
    assert load_settings(tmp_path / "a.toml").compute.workers == 4
    assert load_settings(tmp_path / "a.toml", {"compute": {"workers": 5}}).compute.workers == 5


def test_the_environment_takes_lists_and_tables_and_refuses_a_misspelt_section(monkeypatch):
    monkeypatch.setenv("CONTRAIL_WEATHER", "the user's own variable")
    monkeypatch.setenv("CONTRAIL_COMPUTE__WORKERS", "")
    monkeypatch.setenv("CONTRAIL_IMAGERY__USABLE_ABI_FLAGS", "[0, 2]")
    monkeypatch.setenv("CONTRAIL_TABLES__COLUMNS", '{"lat": "Breite N"}')
    monkeypatch.setenv("CONTRAIL_CACHE__DIRECTORY", "/Mes Données")
    settings = load_settings()
    assert (settings.imagery.usable_abi_flags, settings.tables.columns) == ((0, 2), {"lat": "Breite N"})
    assert (settings.compute.workers, settings.cache.directory.name) == (None, "Mes Données")
    monkeypatch.setenv("CONTRAIL_IMAGERY__USABLE_ABI_FLAGS", "[0, 2")
    with pytest.raises(InputError, match=r"the environment.*imagery.*delimiter"):
        load_settings()
    monkeypatch.setenv("CONTRAIL_COMPTUE__WORKERS", "2")
    with pytest.raises(InputError, match=r"Did you mean compute\.workers\?"):
        load_settings()


@pytest.mark.parametrize("name", ["compute.wrokers", "comptue.workers", "workers", "detection.workers"])
def test_a_misspelt_setting_suggests_the_right_one(name):
    with pytest.raises(InputError, match=r"Did you mean compute\.workers\?"):
        load_settings(overrides={name: 2})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[compute]\nworkers = -1", "compute.workers cannot be -1"),
        (b"[compute]\nworkers = true", "compute.workers cannot be True"),
        (b"[compute\nworkers = 1", "line 1"),
        (b'[cache]\ndirectory = "donn\xe9es"', "UTF-8"),
        (b'[attribution]\nmethod = "best"', "'joint', 'chevallier' or 'single-frame'"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, contrail, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    code, _, err = contrail("settings", "--config", tmp_path / "bad.toml")
    assert code == 2
    assert message in err
    assert "bad.toml" in err


def test_the_printed_settings_load_again_and_are_all_explained(tmp_path, contrail):
    (tmp_path / "all.toml").write_text(contrail("settings", "--set", "compute.workers=7").out, "utf-8")
    assert load_settings(tmp_path / "all.toml") == load_settings(overrides={"compute.workers": 7})
    assert next(line for line in (tmp_path / "all.toml").read_text("utf-8").splitlines() if " = " in line).endswith(
        "workers = 7"
    )
    assert [name for name, _, meaning in describe_settings(Settings()) if not meaning] == []


def test_a_terminal_without_accents_is_no_crash():
    done = command("settings", "--set", "cache.directory=/données", env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "donn\\xe9es" in done.stdout) == (0, True)
