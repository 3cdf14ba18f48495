from support import python


def test_imports_stay_light():
    code = "import sys, flowline_gym; print({'torch', 'matplotlib', 'typer', 'scipy'} & set(sys.modules))"
    assert python(code).strip() == "set()"
