"""Where frames and arguments meet the model: settings, the fit, and queries from new rows."""
