"""What packets add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.packets import handlers, history_handlers
from counterfoil_service.features.packets.history import (
    PacketDelivered,
    PacketShared,
    PacketShareRevoked,
    PacketShareRow,
    PacketSuperseded,
    PacketVoided,
)
from counterfoil_service.features.packets.model import PacketAccountRow, PacketCreated, PacketRow
from counterfoil_service.features.packets.month_end.job import month_end_jobs
from counterfoil_service.features.packets.shares.revocations import Revocations
from counterfoil_service.features.packets.statements.model import SumsAsOf
from counterfoil_service.features.packets.statements.queries import answer_sums_as_of
from counterfoil_service.rpc.permissions import POST, PUBLIC, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[
        PacketDelivered,
        PacketShared,
        PacketShareRevoked,
        PacketSuperseded,
        PacketVoided,
        PacketCreated,
    ],
    rows=[PacketShareRow, PacketRow, PacketAccountRow],
    questions={SumsAsOf: answer_sums_as_of},
    routes=[
        Route(handlers.create_packet, POST),
        Route(handlers.create_month_end, POST),
        Route(handlers.get_packet, READ),
        Route(handlers.list_packets, READ),
        Route(handlers.download_packet, READ),
        Route(handlers.render_packet, READ),
        Route(history_handlers.deliver_packet, POST),
        Route(history_handlers.share_packet, POST),
        Route(history_handlers.revoke_packet_share, POST),
        Route(history_handlers.open_shared_packet, PUBLIC),
        Route(history_handlers.supersede_packet, POST),
        Route(history_handlers.void_packet, POST),
    ],
    jobs=lambda backend: [*month_end_jobs(backend), *backend.shared(Revocations).jobs()],
)
