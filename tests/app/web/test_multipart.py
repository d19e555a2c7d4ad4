import pytest

from app.web.bodies.multipart import PartReader
from converters.errors import InvalidRequest

HEADERS = {b"content-type": b"multipart/form-data; boundary=x"}
DATA = b"\r\n--y\r\n\x00\xff--x-\r\n"
FORM = (
    b'--x\r\nContent-Disposition: form-data; name="prompt"\r\n\r\ncaf\xc3\xa9\r\n'
    b'--x\r\ncontent-disposition: form-data; name="old"\r\n\r\ncaf\xe9\r\n'
    b'--x\r\nContent-Disposition: form-data; name="file"; filename="\xc3\xa9.wav"\r\n\r\n' + DATA + b"\r\n--x--\r\n"
)


async def read(body, size=1000, most_parts=4):
    async def arriving():
        for start in range(0, len(body), size):
            yield body[start : start + size]

    reader, found = PartReader(HEADERS, arriving(), most_parts), {}
    while part := await reader.next_part():
        if filename := part.option(b"filename"):
            found[filename] = b"".join([piece async for piece in reader.pieces(part)])
        else:
            found[part.option(b"name")] = await reader.text(part, 10)
    return found


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
@pytest.mark.parametrize("body", [FORM, FORM[:-2], FORM[:-4] + b"\r\n", b"\r\n" + FORM], ids=range(4))
async def test_form_reads_alike_however_it_is_cut_and_closed(body, size):
    assert await read(body, size) == {"prompt": "café", "old": "café", "é.wav": DATA}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "ends before"),
        (FORM[:30], "ends before"),
        (FORM[:-12], "ends before"),
        (FORM.replace(b'name="old"', b"other=1"), "has no name"),
        (FORM.replace(b"caf\xe9", b"a" * 11), "at most 10 bytes"),
        (FORM[:-4] + FORM[3:], "more than 4 parts"),
    ],
    ids=range(6),
)
async def test_broken_form_is_refused_with_its_cause(body, cause):
    with pytest.raises(InvalidRequest, match=cause):
        await read(body)
