"""Tag maps as people save them, and raw counts."""

import csv
import io

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from hydroloop.cli import options
from opcua.endpoint import parse_endpoint
from opcua.plc_client.bindings import TagBinding
from opcua.tag_file import format_tag_map, read_tag_map
from opcua.tag_map import Address, own_map
from scenarios.scenario import load_scenario
from twin.errors import InputError
from twin.io.csv_cells import split_rows
from twin.tags.tag_list import build_tags

LEVEL_ROW = "Tank.w3.Level,urn:hydroloop:plant,s=Tank.w3.Level,1,0"


@pytest.fixture(scope="module")
def tags():
    return build_tags(load_scenario("two-source").system)


@pytest.fixture
def read(tags, tmp_path):
    def edited(edit, encoding="utf-8"):
        path = tmp_path / "plc.csv"
        path.write_bytes(edit(format_tag_map(own_map(tags))).encode(encoding))
        return read_tag_map(path, tags).addresses

    return edited


def test_the_command_writes_what_the_option_reads_back(cli, tags, tmp_path):
    (tmp_path / "tags.csv").write_text(cli("tags", "two-source").stdout, encoding="utf-8")
    assert read_tag_map(tmp_path / "tags.csv", tags).addresses == own_map(tags).addresses
    assert "--force" in cli("tags", "two-source", "--out", "tags.csv", expect=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_spreadsheet_export_reads_as_the_clean_file(read, tags, encoding, separator):
    def export(text):
        text = text.replace(LEVEL_ROW, "tank.W3.level , urn:süd,ns=3|i=7,SCALE,-1")
        text = text.replace("tag,namespace,node_id", "Tag,Namespace,Node ID")
        text = f"Pumping station,,\n,,\n{text},,\n\n".replace(",", separator)
        return (
            text.replace("SCALE", "0,001").replace("ns=3|i=7", '"ns=3;i=7"').replace("\n", "\r\n")
        )

    level = {"Tank.w3.Level": Address("urn:süd", "i=7", 0.001, -1)}
    assert read(export, encoding) == own_map(tags).addresses | level


@pytest.mark.parametrize(
    ("name", "code_page"), [("Уровень", "cp1251"), ("Głębokość", "cp1250"), ("水位表", "cp932")]
)
def test_another_code_page_is_read_if_named_and_pointed_out_if_not(
    tags, tmp_path, capsys, name, code_page
):
    def read(node, keys):
        text = format_tag_map(own_map(tags)).replace("s=Tank.w3.Level", f"s={node}")
        path = tmp_path / "plc.csv"
        path.write_bytes(f"{name}\n{text}".encode(code_page, errors="replace"))
        target = options.target(load_scenario("two-source", keys), "opc.tcp://127.0.0.1:1", path)
        return target.tag_map.addresses["Tank.w3.Level"].node_id, capsys.readouterr().err

    assert read(name, {"encoding": code_page}) == (f"s={name}", "")
    assert read("Level", {}) == ("s=Level", "")
    node_id, said = read(name, {})
    assert "plc.csv is not Unicode" in said
    assert f"'{node_id}'. If that is wrong, set encoding" in said


@pytest.mark.parametrize(
    ("cell", "namespace", "node_id"),
    [
        ("Channel1.Device1.Level", "urn:a", "s=Channel1.Device1.Level"),
        ('"s=""DB1"".""Level"""', "urn:a", 's="DB1"."Level"'),
        ('"DB1"."Level"', "urn:a", 's="DB1"."Level"'),
        ('ns=3;s="DB1"."Level, east"', "urn:a", 's="DB1"."Level, east"'),
        ('"DB1"."Levels"[1,2]', "urn:a", 's="DB1"."Levels"[1,2]'),
        ('"s=DB1,REAL4"', "urn:a", "s=DB1,REAL4"),
        ("7[3]", "urn:a", "i=7[3]"),
        ("40001", "urn:a", "i=40001"),
        ("nsu=urn:b;s=Level", "urn:b", "s=Level"),
    ],
)
@pytest.mark.parametrize("separator", ",;\t")
def test_node_ids_are_taken_as_other_tools_show_them(read, cell, namespace, node_id, separator):
    def edit(text):
        text = text.replace(LEVEL_ROW, "Tank.w3.Level,urn:a,CELL,,")
        return text.replace(",", separator).replace("CELL", cell)

    assert read(edit)["Tank.w3.Level"] == Address(namespace, node_id)


def test_a_map_copied_from_a_page_may_have_remarks_and_a_typeset_minus(read):
    def copied(text):
        text = text.replace(LEVEL_ROW, "Tank.w3.Level,urn:a,i=7,1,−2.5")
        return f"```csv\n{text.replace('low,high', 'low,high,Remarks')}```\n"

    assert read(copied)["Tank.w3.Level"] == Address("urn:a", "i=7", 1, -2.5)


@pytest.mark.parametrize("rest", [",1,0", ""])
def test_a_bare_comma_in_a_node_id_is_named_as_the_cause(read, rest):
    with pytest.raises(InputError, match=r'line 6: .*in quotes: "s=DB1,REAL4"') as refusal:
        read(lambda text: text.replace(LEVEL_ROW, f"Tank.w3.Level,urn:a,s=DB1,REAL4{rest}"))
    assert "1,5" not in str(refusal.value)


def five_columns(level_row, end=""):
    def edit(text):
        header, *rows = (",".join(line.split(",")[:5]) for line in text.splitlines())
        return "\n".join([header, *(row.replace(LEVEL_ROW, level_row) + end for row in rows)])

    return edit


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ("s=DB1,4,,", 'in quotes: "s=DB1,4"'),
        ("DB1,4.2,,", 'in quotes: "DB1,4.2"'),
        ("s=DB1,4,0.1,", 'in quotes: "s=DB1,4"'),
        ("i=7,1,5,", "Write 1.5, not 1,5"),
    ],
)
def test_a_bare_comma_is_found_where_the_row_ends_in_empty_cells(read, cells, said):
    with pytest.raises(InputError, match=f"line 6: one comma more.*{said}"):
        read(five_columns(f"Tank.w3.Level,urn:x,{cells}"))


@pytest.mark.parametrize(("cells", "end"), [("s=DB1,4,0,", ""), ("s=DB1,4,", ",")])
def test_a_spare_comma_that_moves_nothing_is_passed_over(read, cells, end):
    addresses = read(five_columns(f"Tank.w3.Level,urn:x,{cells}", end))
    assert addresses["Tank.w3.Level"] == Address("urn:x", "s=DB1", 4)


@given(
    st.lists(st.lists(st.text('a1 ,;"\n\t.'), min_size=2, max_size=4), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_pythons_csv_writes_is_read_back(table, separator, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(table)
    found = [cells for _, cells in split_rows(text.getvalue(), separator)]
    assert found == [*([cell.strip() for cell in row] for row in table), [""]]


def test_all_faults_of_a_file_are_listed_with_their_lines(read):
    def spoil(text):
        for old, new in {
            LEVEL_ROW: "Tank.w3.Level,3,i=7,1,0",
            "Node.w4.Pressure,urn": "Node.w4.Presure,urn",
            "s=Node.w4.Chlorine,1": "s=Node.w4.Chlorine,1/100",
            "s=Link.L3.Flow,1": "s=Link.L3.Flow,0",
            "s=Pump.P1.Running,1": "s=Pump.P1.Running,2",
            "s=Pump.P1.Fault": "i=x",
            "s=Pump.P1.RunCmd": "",
            "s=Booster.w3.DoseCmd": "s=Booster.w2.DoseCmd",
        }.items():
            text = text.replace(old, new)
        return text + "Plant.Time,urn:a,i=1\n"

    with pytest.raises(InputError) as refusal:
        read(spoil)
    for fault in [
        "plc.csv, line 6: give the namespace as its URI",
        "line 7: this scenario has no tag 'Node.w4.Presure'. Did you mean 'Node.w4.Pressure'?",
        "line 8: scale '1/100' is not a number",
        "line 9: scale is 0",
        "line 10: Pump.P1.Running is not an analogue value",
        "line 11: 'i=x' is not a node id",
        "Pump.P1.RunCmd is a command, so it needs a node_id",
        "would write to one node",
        "Plant.Time is on line 2 too",
        "no row for Node.w4.Pressure",
    ]:
        assert fault in str(refusal.value)


def test_a_wrong_header_is_no_silent_default(read):
    with pytest.raises(InputError, match=r"unknown column 'scael'\. Did you mean 'scale'"):
        read(lambda text: text.replace("scale", "scael"))
    with pytest.raises(InputError, match="no header"):
        read(lambda _: "")


@pytest.mark.parametrize(
    ("scale", "separator", "said"),
    [('"1,000"', ",", "thousands"), ("1.000", ";", "thousands"), ("1,5", ",", "more cells")],
)
def test_a_scale_that_reads_two_ways_is_refused(read, scale, separator, said):
    def edit(text):
        text = text.replace("s=Tank.w3.Level,1", "s=Tank.w3.Level,SCALE")
        return text.replace(",", separator).replace("SCALE", scale)

    with pytest.raises(InputError, match=f"line 6: .*{said}"):
        read(edit)


def test_an_empty_node_id_says_that_the_server_lacks_a_tag(read):
    addresses = read(
        lambda text: text.replace("s=Pump.P1.Power", "").replace("s=Pump.P1.SpeedCmd", "")
    )
    assert not {"Pump.P1.Power", "Pump.P1.SpeedCmd"} & set(addresses)


@given(
    st.floats(0, 0.6),
    st.sampled_from([0.001, -0.0001, 0.6 / 27_648]),
    st.floats(-0.1, 0.1),
    st.sampled_from([ua.VariantType.Int16, ua.VariantType.Int32, ua.VariantType.Float]),
)
def test_a_command_is_sent_bare_and_comes_back_within_half_a_count(tags, dose, scale, offset, kind):
    address = Address("urn:a", "i=1", scale, offset)
    point = TagBinding(tags["Booster.w2.DoseCmd"], address, ua.NodeId(1, 2), kind, True)
    sent = point.encode(dose).Value
    # Part 6, 5.2.2.17: a first byte of 1 means a value, with no status and no timestamp.
    assert ua.ua_binary.struct_to_binary(sent)[:2] == bytes([1, kind.value])
    assert point.decode(sent) == pytest.approx(dose, abs=abs(scale) * 0.5001)


@pytest.mark.parametrize(
    "url", ["127.0.0.1:4840", "http://a/", "opc.tcp://", "opc.tcp://a:99999", "opc.tcp://a..b"]
)
def test_a_malformed_endpoint_is_bad_input(url):
    with pytest.raises(InputError, match="not an OPC UA endpoint"):
        parse_endpoint(url)
