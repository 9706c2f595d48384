"""How a channel was imaged, in the words of OME's schema where it has them."""

# An output names a mode only if it is one of these, since a file may hold any word and the schema does not allow that.
ALL = (
    WIDEFIELD := "WideField",
    CONFOCAL := "LaserScanningConfocalMicroscopy",
    SPINNING_DISK := "SpinningDiskConfocal",
    SLIT_SCAN := "SlitScanConfocal",
    SWEPT_FIELD := "SweptFieldConfocal",
    TWO_PHOTON := "MultiPhotonMicroscopy",
    SECOND_HARMONIC := "SecondHarmonicGenerationImaging",
    SIM := "StructuredIllumination",
    STED := "STED",
    TIRF := "TIRF",
    LIGHT_SHEET := "SPIM",
    BRIGHTFIELD := "BrightField",
)

# Localisation microscopy, in the schema's three words for it.
LOCALISATIONS = (SINGLE_MOLECULE := "SingleMoleculeImaging", PALM := "PALM", "STORM")

# The schema has no words for these.
APERTURE_CORRELATION = "ApertureCorrelation"
# Each has a sharper focus than the mode that it is built on, which is given here.
SHARPENED = {
    (SORA := "SoRa"): SPINNING_DISK,
    (LIVE_SR := "Live-SR"): SPINNING_DISK,
    (INSTANT_SIM := "iSIM"): SPINNING_DISK,
    (RESCAN := "RCM"): CONFOCAL,
    (VIDEO_CONFOCAL := "VCS"): CONFOCAL,
    (AIRYSCAN := "Airyscan"): CONFOCAL,
    (DETECTOR_ARRAY := "ISM"): CONFOCAL,
    (FOUR_PI := "4Pi"): CONFOCAL,
    STED: CONFOCAL,
}


def plain(mode: str | None) -> str | None:
    """Give the mode itself, or the one that it sharpens."""
    return SHARPENED.get(mode or "", mode)
