import os
from importlib import import_module

# As in the server: gRPC's fork handlers can crash a child that is started as another user.
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"

# This imports gRPC, so it must come after the line above.
import_module("counterfoil_service.feature_list").CATALOGUE.install()
