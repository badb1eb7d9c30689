"""The ways in which people save one table."""

import csv
import gzip
import io
import json

import pyarrow as pa
import pyarrow.parquet


def text(records, separator=",", mark=".", missing="", header=str):
    def cell(value):
        return missing if value is None else str(value).replace(".", mark) if isinstance(value, float) else value

    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator="\n")
    writer.writerows([map(header, records[0]), *(map(cell, record.values()) for record in records)])
    return out.getvalue()


def json_lines(records):
    return "".join(json.dumps({k: v for k, v in record.items() if v is not None}) + "\n" for record in records)


def parquet(records):
    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(pa.Table.from_pylist(records), sink)
    return sink.getvalue().to_pybytes()


def from_excel(records):
    body = text(records, ";", ",", "#N/A", lambda name: f" {name} ")
    return ("Bericht März;\n\n" + body + ";" * (len(records[0]) - 1) + "\n").replace("\n", "\r\n").encode("cp1252")


FORMS = {
    "csv": text,
    "tsv": lambda records: text(records, "\t"),
    "gzip": lambda records: gzip.compress(text(records).encode()),
    "json lines": json_lines,
    "parquet": parquet,
    "decimal commas": lambda records: text(records, ";", ","),
    "quoted decimal commas": lambda records: text(records, ",", ","),
    "byte-order mark": lambda records: text(records).encode("utf-8-sig"),
    "utf-16": lambda records: text(records, "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": lambda records: text(records).encode("cp1252"),
    "crlf": lambda records: text(records).replace("\n", "\r\n"),
    "no last line break": lambda records: text(records).rstrip("\n"),
    "title": lambda records: "Export of March, 2026\n\n" + text(records),
    "empty rows": lambda records: text(records).replace("\n", "\n\n,,\n  \n"),
    "NA": lambda records: text(records, missing="NA"),
    "header spaces": lambda records: text(records, header=lambda name: f" {name}\u00a0"),
    "all at once": from_excel,
}


def save(folder, content):
    path = folder / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
