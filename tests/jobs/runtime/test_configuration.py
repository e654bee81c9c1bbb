import pytest

from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.config.loading import assignment, load_settings
from tests.jobs.toy import JOB


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_layer_and_text_stays_text(tmp_path, encoding):
    text = "seed: 3\r\nengine:\r\nrules:\r\n\tlabel: café\r\n"
    text += "overrides:\r\n  - {where: {shop: [010, NO]}, rules: {factor: 2}}"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    settings = load_settings(JOB, [tmp_path / "a.yaml", assignment("rules.factor=1.5")])
    assert (settings.seed, settings.rules.label, settings.rules.factor) == (3, "café", 1.5)
    factors = [settings.overridden(settings.rules, {"shop": shop}).factor for shop in ("010", "NO", "8")]
    assert factors == [2, 2, 1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rules: {factr: 2}", 'unknown key "rules.factr". Did you mean "factor"?'),
        ("factor: 2", 'Did you mean "rules.factor"?'),
        ("rules: {factor: many}", "rules.factor is 'many'"),
        ("inputs: {sale: {}}", 'Did you mean "sales"?'),
        ("inputs: {sales: {seperator: ;}}", 'Did you mean "separator"?'),
        ("inputs: {sales: {columns: {prize: P}}}", 'Did you mean "price"?'),
        ("overrides: [{where: {shops: a}, rules: {}}]", 'Did you mean "shop"?'),
        ("overrides: [{where: {shop: a}, rules: {factr: 1}}]", '"overrides.0.rules.factr"'),
        ("seed: 1\nseed: 2", 'line 2: "seed" is given twice'),
        ("- seed", "should be `key: value` lines"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError) as raised:
        load_settings(JOB, [tmp_path / "a.yaml"])
    assert message in str(raised.value)


def test_null_switches_a_setting_off_and_leaves_a_section_as_it_is():
    settings = load_settings(find_job("omnichannel"), [{"competitor_max_age_days": None, "rules": None}])
    assert settings.competitor_max_age_days is None and settings.rules.max_step
