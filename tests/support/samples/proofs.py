def write(api):
    api.AcceptRollback(reason="the data directory came from a backup", force=True)
