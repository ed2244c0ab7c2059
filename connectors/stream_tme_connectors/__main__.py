from stream_tme_connectors.cli import main

main(prog_name="stream-tme")
