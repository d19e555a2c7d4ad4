"""/v1/batches"""

from fastapi import APIRouter

from app.dispatch.dispatcher import Dispatcher
from app.flows.batches.jobs import BatchFlow
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from converters.resources.paging import openai_list
from converters.wire.batches import BatchList, BatchObject, BatchRequest
from converters.wire.validation import validate

router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/batches")
@shapes(BatchRequest, BatchObject)
async def create_batch(exchange: Exchange, dispatcher: Dispatcher, flow: BatchFlow) -> None:
    """Runs an uploaded file's requests on Gemini's batch API, at half the price."""
    # A second try could make a second job, which would be paid for too.
    exchange.context.reply_headers["x-should-retry"] = "false"
    request = await exchange.read_json()
    validate(BatchRequest, request)
    is_resent = exchange.headers.get(b"x-stainless-retry-count", b"0") != b"0"
    await dispatcher.admit(exchange.context, spends=False)
    batch = await flow.create(exchange.context, request, is_resent)
    await exchange.finish(batch.for_openai())


@router.get("/v1/batches")
@shapes(reply=BatchList)
async def list_batches(exchange: Exchange, dispatcher: Dispatcher, flow: BatchFlow) -> None:
    """The caller's batches, newest first."""
    await dispatcher.admit(exchange.context, spends=False)
    batches, has_more = await flow.page(exchange.context, exchange.query)
    await exchange.finish(openai_list([batch.for_openai() for batch in batches], has_more))


@router.get("/v1/batches/{id}")
@shapes(reply=BatchObject)
async def get_batch(exchange: Exchange, dispatcher: Dispatcher, flow: BatchFlow) -> None:
    """How a batch stands. If its job has just ended, this reads the results and counts their cost."""
    await dispatcher.admit(exchange.context, spends=False)
    batch = await flow.retrieve(exchange.context, exchange.path_params["id"])
    await exchange.finish(batch.for_openai())


@router.post("/v1/batches/{id}/cancel")
@shapes(reply=BatchObject)
async def cancel_batch(exchange: Exchange, dispatcher: Dispatcher, flow: BatchFlow) -> None:
    """Asks Gemini to stop a batch."""
    await dispatcher.admit(exchange.context, spends=False)
    batch = await flow.cancel(exchange.context, exchange.path_params["id"])
    await exchange.finish(batch.for_openai())
