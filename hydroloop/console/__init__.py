"""The live operator page: an ordinary OPC UA client behind a local web server."""
