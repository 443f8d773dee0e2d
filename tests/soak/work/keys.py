"""Rotating both kinds of key, with the operator's command."""

from tests.soak.work import operation


def _rotate(api, kind):
    done = api.site.replicas[0].administer("keys", "rotate", kind)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout.strip()


@operation()
def rotate_the_record_key(api):
    _rotate(api, "record")


@operation()
def rotate_the_checkpoint_key(api):
    assert _rotate(api, "checkpoint") in api.GetVerifierKeys().verifier_keys
