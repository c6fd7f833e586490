import pytest

from slqrt.tasks import load_task, table

PROBLEM = """
import slqrt

def build():
    ocp = slqrt.Problem()
    x, u = ocp.state("x"), ocp.input("u")
    ocp.parameter("target", [0, 0]), ocp.parameter("gain", 1), ocp.parameter("matrix", [[1, 0], [0, 1]])
    ocp.set_derivative(x, u)
    ocp.add_least_squares(u)
    return ocp
"""
CLEAN = "time,x,y\n0,0.5,-1.25\n1.5,1250.75,2\n"
GERMAN = "Zeit;Länge;Höhe\r\n0;0,5;-1,25\r\n1,5;1250,75;2\r\n"


@pytest.fixture
def read(tmp_path):
    def schedule(content, name="target", keys="", overrides=()):
        (tmp_path / "model.py").write_text(PROBLEM)
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "data/path.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        text = f"problem = 'model.py:build'\nsolver.horizon = 1\n[schedules.{name}]\nfile = 'data\\path.csv'\n{keys}"
        (tmp_path / "task.toml").write_text(text)
        found = load_task(tmp_path / "task.toml", overrides).values.tables()[1][name]
        return found["times"], found["values"]

    return schedule


SAVED = {
    "clean": CLEAN,
    "no headings": CLEAN.partition("\n")[2],
    "Excel's UTF-8": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "German": GERMAN.encode("cp1252"),
    "declared": "sep=;\r\n" + GERMAN,
    "grouped": GERMAN.replace("1250", "1.250"),
    "French": GERMAN.replace("1250", "1\u202f250").replace("-", "−"),
    "quoted": '"time","x","y"\n"0","0.5","-1.25"\n"1.5","1,250.75","2"',
    "quoted decimal commas": 'time,x,y\n0,"0,5","-1,25"\n"1,5","1250,75",2',
    "title and units": "Path for Monday,,\n,,\ntime,x,y\ns,m,m\n0,0.5,-1.25,\n,,\n1.5,1250.75,2\n,,\n",
    "margin": ",,,\n,time,x,y\n,0,0.5,-1.25\n,1.5,1250.75,2\n",
    "NumPy": "# t x y\n0.0e+00  5.0e-01 -1.25e+00\n# 1 2 3\n1.5e+00 1.25075E+03  2.0e+00\n",
    "pandas": ",time,x,y\n0,0,0.5,-1.25\n1,1.5,1250.75,2\n",
    "notes": 'time,note,x,y\n0,"start; slowly,\nthen",0.5,-1.25\n1.5,,1250.75,2\n',
    "time last": "x, y, Time (s)\n0.5, -1.25, 0\n1250.75, 2, 1.5\n",
    "comment with a comma": "# By me, on Monday\n" + CLEAN.partition("\n")[2],
    "comment with a quote": '# Wheels, "8 and a half\n' + CLEAN,
    "comment between spaces": "# My path\n0 0.5 -1.25\n1.5 1250.75 2\n",
    "entries that look like times": "seconds,T,t_max\n0,0.5,-1.25\n1.5,1250.75,2\n",
    "labels": "t,target_1,speed,target_0\n0,-1.25,9,0.5\n1.5,2,9,1250.75\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_is_read_however_it_was_saved(form, read):
    assert read(SAVED[form]) == ([0, 1.5], [[0.5, -1.25], [1250.75, 2]])


def test_columns_are_chosen_by_their_headings(read):
    assert read(CLEAN, keys='columns = ["Time", "y", "x"]')[1] == [[-1.25, 0.5], [2, 1250.75]]
    assert read(CLEAN, "gain", 'columns = ["time", "y"]')[1] == [-1.25, 2]


def test_a_matrix_goes_row_by_row_and_truth_is_a_number(read):
    assert read("0,1,2,TRUE,FALSE", "matrix")[1] == [[[1, 2], [1, 0]]]


@pytest.mark.parametrize(
    ("content", "value"),
    [("0;1,234", 1.234), ("0,1.234", 1.234), ('0,"1,234"\n0.5,1', 1234), ("0;1.234\n0,5;1", 1234), ("0\t0,234", 0.234)],
)
def test_three_digits_after_a_mark_are_settled_by_the_rest_of_the_file(content, value, read):
    assert read(content, "gain")[1][0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of numbers"),
        ("time,x,y\n", "no row of numbers"),
        (CLEAN.replace("0.5", ""), "line 2, column 2: the cell is empty"),
        (CLEAN + "2,1\n", "line 4, column 3: the cell is empty"),
        (CLEAN.replace("\n0,", "\n#DIV/0!,"), "line 2, column 1: '#DIV/0!'"),
        ("time,x,y\n#N/A,#N/A,#N/A\n1,2,3", "line 2, column 1: '#N/A'"),
        ("O,l,5\n1,2,3", "line 1, column 1: 'O'"),
        (CLEAN.replace("0.5", "1e999"), "not a finite number"),
        (CLEAN.replace("0.5", "50%"), "'50%'"),
        (CLEAN + "Total,1,2\n", "line 4, column 1: 'Total'"),
        ("Clock,x,y\n12:00,1,2\n12:01,1,2", "line 2, column 1: '12:00'"),
        (CLEAN + "1.5,0,0\n", "line 4: the time 1.5 is not later"),
        (CLEAN.replace(".", ","), "line 2: there are more cells than the 3 headings"),
        (GERMAN.replace("1,5", "1.5"), "line 3, column 1: .* one mark throughout"),
        ("0\t1,234\t5", "line 1: 1,234 may have .* write 1234 or 1,2340"),
        ("0;1.234;5", "line 1: 1.234 may have"),
        (CLEAN.replace("time", "time (ms)"), "convert them to seconds"),
        (CLEAN.replace("x,y", "y,x"), "in the order y, x"),
        (CLEAN.replace("time,x,y", "Zeit,target_1,target_0"), "in the order target_1, target_0"),
        ('0,1,2\n1,1,2,"slowly\n2,1,2\n', "line 2: a quote is not closed"),
        ("t,target_0,target_1\n0,1,\n1,2,", "line 2, column 3: the cell is empty"),
        ("time,x\n0,1", "has 2 columns, and 'schedules.target' needs 3"),
        (b"PK\x03\x04\x14\x00", "save a sheet as CSV"),
    ],
)
def test_a_doubtful_table_is_refused(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CLEAN, 'columns = ["tme", "x", "y"]', "'tme': did you mean 'time'"),
        (CLEAN, "columns = []", "names 0 columns"),
        (GERMAN.encode("cp1252"), 'columns = ["Zeit", "Länge", "Höhe"]', "save the file as CSV UTF-8"),
        ("t,x,x\n0,1,2", 'columns = ["t", "x", "x"]', "two columns are called 'x'"),
        (CLEAN, "hold = 'yes'", "'schedules.target.hold' .* true or false"),
        (CLEAN, "times = [0]", "times and values, or else a file"),
    ],
)
def test_wrong_keys_are_refused(content, keys, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, keys=keys)


def test_the_rows_have_a_limit(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    assert read("0,1\n1,1\n2,1", "gain")[0] == [0, 1, 2]
    for content in ("0,1\n1,1\n2,1\n3,1", "0,1\n" + "# note\n" * 300 + "1,1"):
        with pytest.raises(ValueError, match="more than 3 rows"):
            read(content, "gain")


def test_an_override_replaces_the_other_form(read, tmp_path, monkeypatch):
    written = ["schedules.target.times=[7]", "schedules.target.values=[[8, 9]]"]
    assert read(CLEAN, overrides=written) == ([7], [[8, 9]])
    monkeypatch.chdir(tmp_path)
    assert load_task("ballbot", ["schedules.target.file=data/path.csv"]).file.schedules["target"]["times"] == [0, 1.5]
    monkeypatch.setenv("HOME", str(tmp_path))
    for file in ("~/data/path.csv", tmp_path / "data/path.csv"):
        changes = {"schedules": {"target": {"file": file}}}
        assert load_task("ballbot", changes).file.schedules["target"]["times"] == [0, 1.5]


def test_an_overridden_parameter_needs_no_schedule(read, tmp_path):
    read(CLEAN)
    (tmp_path / "data/path.csv").unlink()
    constants, schedules = load_task(tmp_path / "task.toml", ["parameters.target=[1, 2]"]).values.tables()
    assert constants["target"] == [1, 2] and not schedules
