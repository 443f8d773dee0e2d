"""What erasure adds to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.erasure import handlers
from counterfoil_service.features.erasure.model import PrivateDataErased, SubjectPositions
from counterfoil_service.features.erasure.queries import answer_subject_positions
from counterfoil_service.rpc.permissions import ERASE, READ_PRIVATE
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[PrivateDataErased],
    questions={SubjectPositions: answer_subject_positions},
    routes=[
        Route(handlers.list_private_data, READ_PRIVATE),
        Route(handlers.erase_subject, ERASE),
    ],
)
