"""Two readings never land in one cell in silence, and nothing is left out in silence."""

import json

import pytest

from tests.connectors.files.support import TIMES, VALUES, read
from tests.connectors.files.test_exports import (
    CELLS,
    LONG,
    SECONDS,
    flux_header,
    flux_table,
    prometheus,
    workbook,
)
from tests.connectors.files.test_forms import ROWS

A, B, C = VALUES.T.tolist()


def test_yields_are_variables_of_their_own(tmp_path):
    content = [
        line.replace("_result", name)
        for name, values in (("min", A), ("max", B))
        for line in [*flux_header("_measurement"), *flux_table(0, "a", values, m="m"), ""]
    ]
    result = read(tmp_path, content)
    assert (result.names, result.values) == (["a.min", "a.max"], VALUES[:, :2].tolist())


@pytest.mark.parametrize("group", ["false", "true"], ids=["ungrouped", "grouped by host"])
def test_a_tag_tells_pivoted_rows_apart_and_a_text_field_does_not(group, tmp_path):
    content = [
        f"#group,false,false,false,{group},{group},false,false",
        "#datatype,string,long,dateTime:RFC3339,string,string,double,string",
        ",result,table,_time,_measurement,host,a,status",
        *(
            f",,0,{time:%FT%TZ},m,{host},{value},{'ok' if value % 2 > 1 else 'odd'}"
            for host, values in (("h1", A), ("h2", B))
            for time, value in zip(TIMES, values, strict=True)
        ),
    ]
    result = read(tmp_path, content)
    assert (result.names, result.values) == (["a.h1", "a.h2"], VALUES[:, :2].tolist())
    assert read(tmp_path, content, key="host").keys == ["h1", "h2"] * 30


def test_series_that_nothing_tells_apart_are_pointed_out(tmp_path):
    tables = [*flux_table(0, "a", A, m="m"), *flux_table(1, "a", B, m="m")]
    [concern] = read(tmp_path, [*flux_header("_measurement"), *tables]).concerns
    assert concern.startswith("30 readings have the series and time of another")


def test_long_readings_of_several_sources_are_pointed_out(tmp_path):
    rows = [f"{t},{host},s,{x}" for t, x in zip(TIMES, A, strict=True) for host in "ab"]
    content = ["time,host,sensor,value", *rows]
    assert "add --key" in read(tmp_path, content, **LONG).concerns[0]
    assert not read(tmp_path, content, **LONG, key="host").concerns


def test_labels_are_named_where_their_values_do_not_tell_series_apart(tmp_path):
    content = prometheus([({"__name__": "m", "src": "a"}, A), ({"__name__": "m", "dst": "a"}, B)])
    assert read(tmp_path, content).names == ["m.src=a", "m.dst=a"]


def test_histograms_and_warnings_of_prometheus_are_told(tmp_path):
    answer = json.loads(prometheus([({"__name__": "a"}, A)])) | {"warnings": ["cut\x1b short"]}
    histogram = {"metric": {"__name__": "wait"}, "histograms": [[SECONDS[0], {"count": "1"}]]}
    answer["data"]["result"].append(histogram)
    left_out, warned = read(tmp_path, json.dumps(answer)).concerns
    assert "histograms of wait were left out" in left_out
    assert warned == r"Prometheus warned: 'cut\x1b short'"


def test_the_line_that_tells_most_channels_apart_names_them(tmp_path):
    header = [",Box,Box,Box", ",SN1,SN1,SN1", ",P,P,U", ",Analog,Analog,Analog", ",[W],[W],[V]"]
    result = read(tmp_path, [*header, *ROWS])
    assert result.names == ["P", "P (2)", "U"]
    assert "P in W, P (2) in W, U in V" in result.account


def test_formulas_with_no_stored_result_are_pointed_out(tmp_path):
    rows = [[*CELLS[0], "empty", "product"], *([*row, None, "=B2*C2"] for row in CELLS[1:])]
    [concern] = read(tmp_path, workbook(data=rows)).concerns
    assert concern.startswith("product has formulas with no stored result")


def test_a_string_of_line_protocol_may_span_lines(tmp_path):
    points = [f'm a={x},note="so\nfar" {t}' for t, x in zip(SECONDS, A, strict=True)]
    result = read(tmp_path, [*points[:9], 'm a=1,note="cut off', *points[9:]])
    assert result.values == VALUES[:, :1].tolist()
    assert [reject.source[-7:] for reject in result.rejects] == ["line 19"]
