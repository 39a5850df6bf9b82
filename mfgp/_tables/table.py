"""Open a table of any format, and read it in blocks of rows. Every error names the file's line and column."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice

from mfgp._base.errors import InputError
from mfgp._base.words import counted
from mfgp._tables.cells import looks_numeric
from mfgp._tables.delimited import delimited_grid
from mfgp._tables.dialect import MOST_BYTES, MOST_CELLS, Dialect
from mfgp._tables.excel import excel_grid
from mfgp._tables.header import FileHeader
from mfgp._tables.layout import Grid, Record
from mfgp._tables.parquet import parquet_grid
from mfgp._tables.patterns import joined, matching_files
from mfgp._tables.rows import Rows
from mfgp._tables.text import InputStream, Source, open_input

_BLOCK_CELLS = 1 << 20
_BINARY = {"excel": excel_grid, "parquet": parquet_grid}


class Table(FileHeader):
    """An open table. Its rows can be read once."""

    def __init__(
        self, text: InputStream, dialect: Dialect, grid: Grid, notes: list[str], content: bytes | None
    ) -> None:
        super().__init__(grid, dialect)
        self.text, self.notes, self.grid, self.content = text, notes, grid, content
        self.gaps = 0  # the empty rows that were skipped between others
        self.files, self.path = [text.name], text.name
        self.filter: tuple[str, Callable[[Rows], Sequence[bool]]] | None = None  # its name, and which rows to keep

    def records(self, keep_gaps: bool = False) -> Iterator[Record]:
        return self._check_widths(self._skip_blank_rows(keep_gaps and len(self.named()) == 1))

    def read(self, *, keep_gaps: bool = False) -> Rows:
        """Read all the rows at once, within the limits on size."""
        (rows,) = self.blocks(None, keep_gaps=keep_gaps)
        return rows

    def blocks(self, size: int | None, *, keep_gaps: bool = False) -> Iterator[Rows]:
        """Yield at most `size` rows at a time, and fewer of a wide table.

        In a table of one column an empty row and an empty cell look alike. `keep_gaps` takes it for the cell.
        """
        size = size and max(1, min(size, _BLOCK_CELLS // len(self.names)))
        records, count, kept = self.records(keep_gaps) if size else self._check_size(self.records(keep_gaps)), 0, 0
        while block := list(islice(records, size)):
            rows = Rows(self, *zip(*block, strict=True))
            rows = rows if self.filter is None else rows.where(self.filter[1](rows))
            count, kept = count + len(block), kept + len(rows)
            if len(rows):
                yield rows
        if count and self.filter is not None:
            if not kept:
                raise InputError(f"{self.filter[0]} keeps none of the {count:,} rows of {self.name}.")
            self.notes.append(f"{self.filter[0]} keeps {kept:,} of the {count:,} rows of {self.name}.")
        if not count:
            where = f" on {self.unit} {self.layout.header_line}" if self.layout.header_line else ""
            raise InputError(f"{self.name} has no rows below its header{where}.")

    def _skip_blank_rows(self, keep_gaps: bool) -> Iterator[Record]:
        """Yield the rows that are not blank and count the others, or with `keep_gaps` give those as empty cells."""
        first = last = 0  # of the empty rows since the last that was given; those that end the file are never given
        blank = [""] * len(self.names)
        for line, cells in self.grid.records:
            if not (cells if keep_gaps else "".join(cells).strip()):
                first, last = first or line, line
                continue
            if first and keep_gaps:
                yield from ((gap, blank) for gap in range(first, last + 1))
            elif first:
                self.gaps += last - first + 1
            first = 0
            yield line, cells

    def _check_widths(self, records: Iterator[Record]) -> Iterator[Record]:
        """Yield rows as wide as the header, and refuse any other."""
        width = len(self.names)
        named = max(self.named(), default=-1) + 1
        for line, cells in records:
            if len(cells) == width:
                yield line, cells
            # Trailing delimiters are allowed only if most rows have them. In one row, cells may have shifted.
            elif len(cells) == self.layout.width >= named and not "".join(cells[width:]).strip():
                yield line, (cells + [""] * width)[:width]
            else:
                raise self._width_error(line, len(cells))

    def _check_size(self, records: Iterator[Record]) -> Iterator[Record]:
        """Refuse a table too large to read whole: at once if the file states its size, or else at the limit."""
        too_large = InputError(
            f"{self.name} is too large to read whole: the limits are {MOST_BYTES >> 20} MiB and {MOST_CELLS:,} cells. "
            "Remove columns that are not needed, or use fewer rows."
        )
        if self.grid.cells > MOST_CELLS or (self.text.size or 0) > MOST_BYTES:
            raise too_large
        most_rows = MOST_CELLS // len(self.names)
        for count, record in enumerate(records, 1):
            if count > most_rows or self.text.bytes_read > MOST_BYTES:
                raise too_large
            yield record

    def _width_error(self, line: int, count: int) -> InputError:
        """Make the error for a row of `count` cells, with the likeliest remedy."""
        remedy = "Give each row one cell for each column, or check --delimiter and --header-line."
        if self.kind:
            remedy = f"It was being read as {self.kind}, and may be cut short."
        elif self.layout.nameless:
            return InputError(f"{self.name}, line {line} has {count} cells, but most rows have {len(self.names)}.")
        elif count > len(self.names) and self.layout.delimiter == ",":
            remedy = (
                "If these are decimal commas, pass --decimal comma; otherwise name every column."
                if len(self.names) == 1
                else "Name every column, and put quotation marks round any number or text that holds a comma."
            )
        elif self.layout.delimiter == " ":
            remedy = 'Between spaces, write an empty cell as "", and put quotation marks round text that holds a space.'
        return InputError(
            f"{self.name}, line {line} has {counted(count, 'cell')}, but the header on line "
            f"{self.layout.header_line} has {len(self.names)}. {remedy}"
        )


@contextmanager
def open_table(
    source: Source, dialect: Dialect | None = None, *, bare: str | None = None, whole: bool = False
) -> Iterator[Table]:
    """Open delimited text, an Excel workbook or a Parquet file, whatever its name. `-` is standard input.

    It may be gzipped, have a simulator's layout, or be a pattern that several files match.

    With `bare`, the table may be one column of numbers without a header, and the column gets that name. With
    `whole`, a text is taken into memory first, as the table's `content`.
    """
    dialect, notes = dialect or Dialect(), list[str]()
    if files := matching_files(source):
        with open_table(files[0], dialect, bare=bare) as one:
            grid = joined(one, files, str(source), partial(open_table, dialect=dialect, bare=bare))
            table = Table(one.text, dialect, grid, one.notes, None)
            table.files, table.path, one.text.size = files, str(source), None
            yield table
        return
    with ExitStack() as stack:
        text = stack.enter_context(open_input(source, notes))
        content = text.preload(MOST_BYTES) if whole else None
        if text.format in _BINARY:
            grid = stack.enter_context(_BINARY[text.format](text, dialect, notes, bool(bare)))
        else:
            grid = delimited_grid(text, dialect, notes, bool(bare))
        layout = grid.layout
        if dialect.sheet is not None and text.format != "excel":
            notes.append(f"{text.name} is not a workbook, so --sheet does not apply to it.")
        if bare and layout.bare:
            line, cells = first = next(grid.records)
            names = [bare if looks_numeric(cell) else "" for cell in cells]
            grid = grid._replace(records=chain([(line, names), first], grid.records))
        elif layout.titled and not dialect.header_line and not grid.title:
            notes.append(f"Took {grid.unit} {layout.header_line} of {grid.name} as the header.")
        yield Table(text, dialect, grid, notes, content)
