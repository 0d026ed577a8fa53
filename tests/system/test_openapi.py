import re

from service.api.reference import ERROR_CODES, SCHEMA_EXAMPLES
from service.api.schemas import Job
from service.storage.models import StoredModel
from tests import samples


def test_every_operation_is_named_and_described(server):
    document = server.http.get("/openapi.json").json()
    operations = [each for path in document["paths"].values() for each in path.values()]
    names = [each["operationId"] for each in operations]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[a-z_]{4,20}", name) for name in names)
    for operation in operations:
        assert operation["description"]
        assert all(each["description"] for each in operation.get("parameters", []))
    assert not re.search(r"anyOf|prefixItems|\"null\"", server.http.get("/openapi.json").text)


def test_every_error_code_in_the_source_is_in_the_document():
    sources = [*(samples.ROOT / "service").rglob("*.py"), samples.ROOT / "deeprest/errors.py"]
    text = "".join(path.read_text() for path in sources)
    raised = set(re.findall(r'(?:ServiceError|Problem\.of)\(\s*(\d+),\s*"(\w+)"', text))
    listed = {(str(status), code) for status, codes in ERROR_CODES.items() for code in codes}
    assert len(raised) > 15
    assert raised <= listed
    of_the_library = set(re.findall(r'^    code = "(\w+)"', text, re.M)) - {"error", "stopped"}
    assert of_the_library <= {code for _, code in listed}


def test_the_examples_fit_their_schemas():
    for model in (Job, StoredModel):
        example = SCHEMA_EXAMPLES[model.__name__]
        assert model.model_validate(example).model_dump(exclude_none=True).keys() == example.keys()
