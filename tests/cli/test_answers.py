"""The flags that ask other questions give what the Python interface gives."""

import numpy as np
import pytest

import shorth

DATA = shorth.datasets.load("ceriodaphnia")
TEXT, FORMULA = DATA.to_csv(index=False), "count ~ concentration + C(strain)"
NEW = "concentration,strain,tank,limit\n0.5,1,007,45\n1.5,2,007,9\n1,1,b,\n"
ROWS = {"concentration": [0.5, 1.5, 1], "strain": [1, 2, 1], "tank": ["007", "007", "b"]}
LIMITS = ["fit", "lower", "upper"]


def test_totals(predict, ceriodaphnia):
    whole, _ = predict(TEXT, FORMULA, "--method", "auto", "--total", new=NEW)
    np.testing.assert_allclose(whole.astype(float), ceriodaphnia.predict_total(ROWS))
    each, _ = predict(TEXT, FORMULA, "--method", "auto", "--by", "tank", new=NEW)
    assert each["tank"].tolist() == ["007", "b"]
    np.testing.assert_allclose(
        each[LIMITS].astype(float), ceriodaphnia.predict_total(ROWS, by="tank")
    )


def test_simultaneous_limits_equal_tails_and_chances(predict, ceriodaphnia):
    flags = "--method", "auto", "--simultaneous", "--tails", "equal", "--exceed", "limit"
    rows, _ = predict(TEXT, FORMULA, *flags, new=NEW)
    expected = ceriodaphnia.predict_interval(ROWS, simultaneous=True, tails="equal")
    np.testing.assert_allclose(rows[LIMITS].astype(float), expected)
    chances = ceriodaphnia.predict_distribution(ROWS, method="auto").sf([45, 9, 0])
    np.testing.assert_allclose(rows["exceeds"][:2].astype(float), chances[:2])
    assert rows["exceeds"][2] == ""


def test_the_scale_is_named_or_undone(predict):
    flags = "log(count + 1) ~ concentration", "--family", "gaussian", "--method", "auto", "--exceed"
    logged, said = predict(TEXT, *flags, str(np.log(21)), new=NEW)
    assert "limits are for log(count + 1)" in said
    own, said = predict(TEXT, *flags, "20", "--back-transform", new=NEW)
    np.testing.assert_allclose(own[LIMITS].astype(float), np.expm1(logged[LIMITS].astype(float)))
    assert own["exceeds"].equals(logged["exceeds"]) and "limits are for" not in said


def test_the_zero_part_reads_its_own_columns(predict):
    table = DATA.assign(count=DATA["count"] * (DATA.index % 4 > 0))
    flags = "--family", "zero-inflated-poisson", "--inflation", "C(strain)"
    rows, _ = predict(table.to_csv(index=False), "count ~ concentration", *flags, new=NEW)
    model = shorth.fit(
        "count ~ concentration", table, "zero-inflated-poisson", inflation="C(strain)"
    )
    np.testing.assert_allclose(
        rows["fit"].astype(float), model.predict_distribution(ROWS).mean(), 1e-6
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--total", "--simultaneous"], "--simultaneous does not apply to a total"),
        (["--by", "limit", "--method", "auto"], "every row of a total needs its set"),
        (["--exceed", "3"], "--method normal gives only limits"),
        (["--exceed", "ceiling", "--method", "auto"], "'ceiling'"),
        (["--exceed", "nan", "--method", "auto"], "finite number"),
        (["--tails", "even"], "Unknown tails"),
    ],
)
def test_what_is_refused(flags, message, predict):
    rows, said = predict(TEXT, FORMULA, *flags, new=NEW)
    assert rows is None and message in said


def test_a_proportion_has_no_chance_of_exceeding_more_than_one(predict):
    table = DATA.assign(size=120, share=DATA["count"] / 120).to_csv(index=False)
    flags = "--family", "binomial", "--weights", "size", "--method", "auto", "--exceed", "1.5"
    rows, _ = predict(table, "share ~ concentration", *flags)
    assert (rows["exceeds"].astype(float) == 0).all()
