"""The result folder: tables, ParaView files and the checkpoint."""
