"""The kinds of file that `counterfoil check` reads. `counterfoil.proof.checking` lists them.

A module for a JSON file has `FORMAT`, the value of the file's "format" field, and
`check(document: dict[str, Any], keys: Keys) -> Verdict`.

A module for any other file has `MAGIC`, the bytes that the file starts with, and
`check_stream(file: BufferedReader, keys: Keys) -> Verdict`.

Both functions raise `DoesNotHold` if the file fails the check.
"""
