import random

import pytest

from nornir_monplace.common.quantities import (
    detect_decimal_mark,
    format_share,
    parse_number,
    parse_rate,
    parse_share_field,
)


@pytest.mark.parametrize("seed", range(5))
def test_any_number_in_any_convention_reads_back(seed):
    rng = random.Random(seed)
    for _ in range(300):
        value = round(rng.random() * 10 ** rng.randint(0, 12), rng.randint(0, 4))
        mark, group = rng.choice([".,", ",.", ", ", ".'", ",\u00a0", ",\u202f"])
        text = f"{value:,}".translate({ord("."): mark, ord(","): rng.choice([group, ""])})
        assert parse_number(text, mark) == value
        assert detect_decimal_mark(text) in (mark, None)


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1,23", "1.2.3", "12abc", "1 2", "٣"])
def test_non_numeric_text_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


@pytest.mark.parametrize(
    ("text", "mbps"),
    [("10G", 1e4), ("2.5 Gbps", 2500), ("100GE", 1e5), ("100m", 100), ("1e3", 1e3), ("40", 40)],
)
def test_rates_take_units(text, mbps):
    assert parse_rate(text, unit_bps=1e6) == mbps


def test_byte_rate_is_not_parsed_as_bit_rate():
    with pytest.raises(ValueError, match="not a bit rate"):
        parse_rate("10 MB/s")


def test_shares():
    assert [parse_share_field(text) for text in ("95%", "99,9 %", "0,950", 1)] == [
        0.95,
        0.999,
        0.95,
        1,
    ]
    assert [format_share(share) for share in (0.94999, 0.95, 1)] == ["94.9%", "95.0%", "100.0%"]
