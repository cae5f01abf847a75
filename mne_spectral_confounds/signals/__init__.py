"""From a recording to spectra: channel names, passband, clean segments and cleaning."""
