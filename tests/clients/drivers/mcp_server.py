"""An MCP server on standard input and output, with one tool."""

import json
import sys

TOOL = {
    "name": "depth",
    "description": "Gives the depth of a lake.",
    "inputSchema": {"type": "object", "properties": {"lake": {"type": "string"}}, "required": ["lake"]},
    "annotations": {"readOnlyHint": True},
}


def result(method, params):
    if method == "initialize":
        about = {"name": "lakes", "version": "1"}
        return {"protocolVersion": params["protocolVersion"], "capabilities": {"tools": {}}, "serverInfo": about}
    if method == "tools/list":
        return {"tools": [TOOL]}
    if method == "tools/call":
        return {"content": [{"type": "text", "text": f"{params['arguments']['lake']} is 1642 m deep."}]}
    return {}


for line in sys.stdin:
    request = json.loads(line)
    if "id" in request:
        reply = {"jsonrpc": "2.0", "id": request["id"], "result": result(request["method"], request.get("params"))}
        print(json.dumps(reply), flush=True)
