"""Each simulator's layout, from small files written here and from the published forms."""

import gzip
import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import mfgp

NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.1.0)"\n"Ants.nlogo"\n"food"\n"01/02/2026"\n"min-pxcor","max-pxcor"\n"-5","5"\n'
)
JAAMSIM = "[Desk].Staff\t[Line].Wait/1[min]"
OMNET = "run,type,module,name,attrname,attrvalue,value,vectime,vecvalue\n"
ANSYS = "# The parameters defined in the project are:\n# ,P9 - depth, inner [mm],P2 - Mass [kg]\n#\nName,P2,P9\n"
COMSOL = "% Model:              a.mph\n% Version:            COMSOL 6.1\n"
LONG = ["Temperature (K), Point Probe 1", "Temperature (K), Point Probe 2"]

# The text, the table that it holds, and its units.
FORMS = {
    "XFOIL": (
        "\n XFOIL Version 6.99\n Mach =   0.100     Re =     1.500 e 6     Ncrit =   9.000\n\n  alpha    CL     CM\n"
        " ------ ------ ------\n -2.000-0.1500 ******\n  1.000 0.3500 -0.050\n",
        "alpha,CL,CM,Mach,Re,Ncrit\n-2,-0.15,,0.1,1500000,9\n1,0.35,-0.05,0.1,1500000,9",
        {},
    ),
    "Fluent": (
        '"drag-rfile"\n"Time Step" "drag etc.."\n("Time Step" "drag force" "flow-time")\n1 2.5 0.1\n2 2.25 0.2\n',
        "Time Step,drag force,flow-time\n1,2.5,0.1\n2,2.25,0.2",
        {},
    ),
    "LAMMPS with a long preamble and two runs": (
        "LAMMPS (2 Aug 2023)\n" + "fix 1\n" * 300 + "Per MPI rank memory allocation = 3\n Step Temp\n 0 1.5\n"
        "WARNING: Bond too long\n 10 1.25\nLoop time of 1\nPair | 1.2\nPer MPI rank memory allocation = 3\n"
        "Step Press Temp\n10 4 1.25\n20 5",
        "run,Step,Temp,Press\n1,0,1.5,\n1,10,1.25,\n2,10,1.25,4",
        {},
    ),
    "LTspice": (
        "Freq.\tV(out)\nStep Information: R=2.2K C=100n  (Run: 1/2)\n1e+01\t(-3.5e+00dB,4.5e+01°)\n"
        "Step Information: R=1Meg C=4.7m  (Run: 2/2)\n1e+01\t(-6e+00dB,-9e+01°)\n",
        "R,C,Freq.,V(out) dB,V(out) phase\n2200,1e-7,10,-3.5,45\n1000000,0.0047,10,-6,-90",
        {},
    ),
    "Tecplot": (
        'TITLE = "SU2"\nVARIABLES = \\\n"Inner_Iter" , "rms[Rho]" , \\\n "CD"\nZONE T= "a"\n'
        " 0, -1.5, 0.5D-01\n 1, -2.5, 0.04\n",
        "Inner_Iter,rms[Rho],CD\n0,-1.5,0.05\n1,-2.5,0.04",
        {},
    ),
    "units with dashes": (
        "staff,rate,rule,wait\n-,1/min,-,min\n3,0.5,fifo,0.125D+02\n4,0.5,spt,0.5-104\n",
        "staff,rate,rule,wait\n3,0.5,fifo,12.5\n4,0.5,spt,0.5e-104",
        {"rate": "1/min", "wait": "min"},
    ),
    "NetLogo 5 table": (
        NETLOGO
        + '"[run number]","rule","[step]","food"\n"2","""near""","9","1.5"\n"1","""far""","9","<EngineException>"\n',
        "[run number],rule,[step],food\n2,near,9,1.5\n1,far,9,",
        {},
    ),
    "NetLogo old spreadsheet of steps": (
        NETLOGO
        + '"[run number]","1","1","2","2"\n"ants","5",,"8",\n"[reporter]","a","b","a","b"\n"[final]","3","4","5","6"\n'
        '"[steps]","1","1","0","0"\n\n"[all run data]","a","b","a","b"\n,"1","2","5","6"\n,"3","4",,\n',
        "[run number],ants,[step],a,b\n1,5,0,1,2\n1,5,1,3,4\n2,8,0,5,6",
        {},
    ),
    "NetLogo new spreadsheet of ends": (
        NETLOGO + '"[run number]","1","1","2","2"\n"ants","5",,"8",\n"[total steps]","7","7","9","9"\n\n'
        '"[final value]","[step]","a","[step]","a"\n,"7","2.5","9","3.5"\n',
        "[run number],ants,[step],a\n1,5,7,2.5\n2,8,9,3.5",
        {},
    ),
    "JaamSim": (
        f"Scenario\tReplication\t{JAAMSIM}\t\n1\t1\t2.0\t1.125\t\n1\t2\t2.0\t3.125\t\n1\t\t2.0\t2.125\t12.7\n\n2\t1\t3.0\t1.5\t\n",
        "Scenario,Replication,[Desk].Staff,[Line].Wait/1[min]\n1,1,2,1.125\n1,2,2,3.125\n2,1,3,1.5",
        {"[Line].Wait/1[min]": "min"},
    ),
    "JaamSim below a title, in capitals": (
        f"Desk study\n\nSCENARIO\tREPLICATION\t{JAAMSIM}\t\n1\t1\t2.0\t1.0\t\n1\t2\t2.0\t3.0\t\n1\t\t2.0\t2.0\t12.7\n",
        "Scenario,Replication,[Desk].Staff,[Line].Wait/1[min]\n1,1,2,1\n1,2,2,3",
        {"[Line].Wait/1[min]": "min"},
    ),
    "Mesa in small letters": (
        "runid,iteration,step,sold,agentid,cash\n0,0,9,4,1,2.5\n0,0,9,4,2,3.5\n",
        "RunId,iteration,Step,sold\n0,0,9,4",
        {},
    ),
    "JaamSim without labels or half-widths": (
        f"{JAAMSIM}\n2.0\t1.0\n2.0\t3.0\n2.0\t2.0\n\n3.0\t4.0\n3.0\t5.0\n3.0\t4.5\n",
        "[Desk].Staff,[Line].Wait/1[min]\n2,1\n2,3\n3,4\n3,5",
        {"[Line].Wait/1[min]": "min"},
    ),
    "JaamSim means alone": (
        f"Scenario\t{JAAMSIM}\t\n1\t2.0[h]\t1.0\t0.2\n"
        "2\tError in replication 3 - the queue is full\n2\t90[min]\t3.0\t0.3\n",
        "Scenario,[Desk].Staff,[Line].Wait/1[min]\n1,2,1\n2,1.5,3",
        {"[Desk].Staff": "h", "[Line].Wait/1[min]": "min"},
    ),
    "OMNeT++": (
        OMNET + 'A,runattr,,,iterationvars,"$0=5, $gap=100s",,,\nA,itervar,,,gap,100s,,,\nA,config,,,network,Net,,,\n'
        'B,runattr,,,iterationvars,"$0=6, $gap=5000ms",,,\nB,itervar,,,gap,5000ms,,,\nA,scalar,Net.a,lost,,,1,,\n'
        "A,scalar,Net.b,lost,,,2,,\nA,scalar,Net.b,delay,,,0.5,,\nA,attr,Net.b,delay,unit,s,,,\nB,scalar,Net.a,lost,,,3,,\n"
        f"B,scalar,Net.b,delay,,,nan,,\nB,scalar,_runattrs_,gap,,,5,,\nB,vector,Net.b,size,,,,0 1,{'1 ' * 70_000}\n",
        "run,gap,$0,Net.a.lost,Net.b.lost,delay\nA,100,5,1,2,0.5\nB,5,6,3,,",
        {"gap": "s", "delay": "s"},
    ),
    "Ansys export of one row": (
        ANSYS + "DP 0,1.5,3\n",
        'Name,Mass,"depth, inner"\nDP 0,1.5,3',
        {"Mass": "kg", "depth, inner": "mm"},
    ),
    "Ansys log": (
        ANSYS + "DP 0,9,9\n# A non parametric change occurred and invalidated design point results.\nDP 0,1.5,3\n"
        "# ,P9 - depth, inner [mm],P2 - Mass [kg],P3 - ribs\nName,P9,P3,P2\nDP 0,4,2,2.5\n",
        'Name,"depth, inner",ribs,Mass\nDP 0,3,,1.5\nDP 0,4,2,2.5',
        {"Mass": "kg", "depth, inner": "mm"},
    ),
    "COMSOL CSV": (
        '% Version,COMSOL 6.1\n% "Gap, upper (um)",k (W/(m*K)),T (K),T (degC)\n1,2,3,NaN\n',
        '"Gap, upper",k,T (K),T (degC)\n1,2,3,',
        {"Gap, upper": "um", "k": "W/(m*K)", "T (K)": "K", "T (degC)": "degC"},
    ),
    "COMSOL with long names": (
        COMSOL + f"% {'w (m)':23}{LONG[0]} {LONG[1]} {'Mean flux (W)':25}Total heat source of it all (W) n (1)\n"
        "1  2  3  4  5  6\n",
        f'w,"{LONG[0]}","{LONG[1]}",Mean flux,Total heat source of it all,n\n1,2,3,4,5,6',
        {"w": "m", "Mean flux": "W", "Total heat source of it all": "W"},
    ),
    "Dakota": ("%eval_id  x1  obj_fn \n1  0.5  2e-3 \n2  0.7  nan \n", "eval_id,x1,obj_fn\n1,0.5,2e-3\n2,0.7,", {}),
    "Mesa": (
        ",RunId,iteration,Step,N,Gini,AgentID,Wealth\n0,0,0,5,2,0.1,1,3\n1,0,0,5,2,0.1,2,4\n2,1,1,5,2,0.1,1,5\n",
        "RunId,iteration,Step,N,Gini\n0,0,5,2,0.1\n1,1,5,2,0.1",
        {},
    ),
    "OpenFOAM forces": (
        "# Forces\n# Time       \tforces(pressure viscous)\n1\t((1 2 3) (4 5 6))\n# restarted\n2\t((1 2 3) (4 5 7))\n",
        "Time,"
        + ",".join(f"forces_{kind}_{axis}" for kind in ("pressure", "viscous") for axis in "xyz")
        + "\n1,1,2,3,4,5,6\n2,1,2,3,4,5,7",
        {},
    ),
    "OpenFOAM probes": (
        "# Probe 0 (0 0 0)\n#  Probe  0  1\n#   Time\n 0.5  1  N/A\n",
        "Time,probe 0,probe 1\n0.5,1,",
        {},
    ),
    "OpenFAST with spaces": (
        "\nMade using OpenFAST on 01-Feb-2026\n\n Time  GenPwr  Tip  GenPwr\n (s)  (kW)  (-)  (kW)\n"
        " 0.000  1.125  2  1.125\n",
        "Time,GenPwr,Tip\n0,1.125,2",
        {"Time": "s", "GenPwr": "kW"},
    ),
}


def read(content, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return mfgp.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_same(frame, text):
    pd.testing.assert_frame_equal(
        frame, pd.read_csv(io.StringIO(text), true_values=[], dtype={"windy?": str}), check_dtype=False
    )


@pytest.mark.parametrize("name", FORMS)
def test_a_layout_gives_its_table_however_it_is_encoded(name):
    text, table, units = FORMS[name]
    for content in (text, text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.encode("utf-8-sig"))):
        assert_same(frame := read(content), table)
    assert name.split()[0] in frame.attrs["layout"]
    assert frame.attrs["layout"] in frame.attrs["notes"][0]
    assert frame.attrs["units"] == units


def test_the_published_forms_read_as_their_plain_equivalents(shared_data):
    forms = shared_data.parent / "forms"
    for entry in json.loads((forms / "index.json").read_text()):
        assert_same(read((forms / entry["file"]).read_bytes()), (forms / entry["clean"]).read_text())
    for name in ("xfoil_polar.txt", "fluent_report.out", "lammps_thermo.log", "ltspice_stepped.txt", "su2_history.dat"):
        clean = (forms / name).with_suffix(".clean.csv").read_text()
        assert_same(read((forms / name).read_bytes())[clean.splitlines()[0].split(",")], clean)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "csv"])
def test_a_layout_survives_being_saved_again(suffix, tmp_path):
    text, table, _ = FORMS["Mesa"]
    frame, path = pd.read_csv(io.StringIO(text), index_col=0), tmp_path / f"runs.{suffix}"
    {"xlsx": frame.to_excel, "parquet": frame.to_parquet, "csv": lambda to: frame.to_csv(to, sep=";", decimal=",")}[
        suffix
    ](path)
    assert_same(mfgp.read_table(path), table)


def test_a_name_in_the_file_still_finds_its_column():
    assert read(FORMS["Ansys log"][0], columns=["P2", "depth, inner"]).to_dict("list") == {
        "P2": [1.5, 2.5],
        "depth, inner": [3, 4],
    }
    assert list(read(FORMS["Dakota"][0], columns=["%eval_id"])) == ["%eval_id"]
    assert list(read(FORMS["JaamSim"][0], columns=["wait", "Desk.Staff"])) == ["[Line].Wait/1[min]", "[Desk].Staff"]


def test_a_header_line_turns_the_layout_off_aloud():
    with pytest.warns(UserWarning, match=r"known layout \(mesa\)"):
        assert mfgp.read_table(io.BytesIO(FORMS["Mesa"][0].encode()), header_line=1)["Wealth"].tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FORMS["OMNeT++"][0], {"columns": ["lost"]}, "could be 'Net.a.lost', 'Net.b.lost'"),
        (OMNET + "A,scalar,N,a,,,1,,\nA,sclar,N,b,,,1,,\n", {}, "line 3: 'sclar' is not a type.*'scalar'"),
        (FORMS["LTspice"][0].replace(" C=4.7m", ""), {}, "line 4: its parameters are not those"),
        (OMNET + "A,vector,Net.b,size,,,,0 1,2 3\n", {}, "only vectors"),
        (ANSYS + "DP 0,1,3\n# ,P9 - depth, inner [m]\nDP 0,1,3\n", {}, "line 6: the unit of P9 changes"),
        (
            COMSOL + "% a very long name with no unit and another one just as long as it\n1  2\n",
            {},
            "cannot be told apart",
        ),
        (FORMS["NetLogo new spreadsheet of ends"][0].split("\n\n")[0], {}, "cut short"),
        (FORMS["NetLogo 5 table"][0] + '"3","far"', {}, "line 10 has 2 cells.*NetLogo"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_an_ambiguous_or_broken_file_names_the_cause(text, options, message):
    with pytest.raises(mfgp.InputError, match=message):
        read(text, **options)


def test_any_damage_gives_a_table_or_an_input_error():
    generator, outcomes = np.random.default_rng(0), set()
    for text, *_ in FORMS.values():
        for _ in range(60):
            lines = text[:900].splitlines(keepends=True)
            row = generator.integers(len(lines))
            cut = generator.integers(len(lines[row]))
            lines[row] = (
                lines[row][:cut]
                + generator.choice([*'",;\t #%()[]1\n', ""])
                + lines[row][cut + generator.choice([1, 99]) :]
            )
            try:
                outcomes.add(bool(read("".join(lines[: generator.choice([row + 1, 99])])).attrs["layout"]))
            except mfgp.InputError:
                outcomes.add("refused")
    assert outcomes == {True, False, "refused"}


@pytest.mark.parametrize(
    "text", ["0.5 a 7\n0.25 a 9\n", "# made by a script\n0,5;a;7\n0,25;a;9\n", "\n0.5,a,7\n0.25,a,9"]
)
def test_a_file_with_no_header_gets_names(text):
    with pytest.warns(UserWarning, match="no header"):
        assert_same(mfgp.read_table(io.BytesIO(text.encode())), "col1,col2,col3\n0.5,a,7\n0.25,a,9")


def test_a_first_row_that_may_be_names_or_numbers_must_be_settled():
    assert_same(read("0,1,2\n5,3,4\n", header_line=0), "col1,col2,col3\n0,1,2\n5,3,4")
    assert_same(read("0,1,2\n5,3,4\n", header_line=1), "0,1,2\n5,3,4")


def test_a_pattern_joins_files_by_their_columns_names(tmp_path):
    for name, text in {
        "r2.csv": "a,b\n1,2\n",
        "r10.csv": "b;a\n4;3\n",
        "s1.csv": "a,b\n1,2\n3,x\n",
        "t1.csv": "a,c\n1,2\n",
    }.items():
        (tmp_path / name).write_text(text)
    assert_same(mfgp.read_table(tmp_path / "r*.csv"), "a,b\n1,2\n3,4")
    for pattern, message in {
        "[rs]*": r"line 3 of \S+s1.csv, column 'b'",
        "[rt]*": "differ in the columns 'b', 'c'",
        "u*": "No file",
    }.items():
        with pytest.raises(mfgp.InputError, match=message):
            mfgp.read_table(tmp_path / pattern)
