"""Reports, charts, previews and exports."""
