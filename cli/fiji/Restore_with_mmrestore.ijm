// Restores the open image, or its selection, with mmrestore. `mmrestore install-fiji` wrote this file.
// Text crosses to Python and back percent-encoded, so that no quote or accent depends on a shell or a code page.

var request = "";
var isInMacro = indexOf("" + call("ij.Macro.getOptions"), "=") >= 0;
requires("1.53d");
python = decoded("@PYTHON@");
if (nImages == 0) fail("no image is open; open a stack first");
if (!File.exists(python)) fail("it is no longer installed where it was; run mmrestore install-fiji again");

source = getImageID();
title = getTitle();
getDimensions(width, height, channels, slices, frames);
Stack.getPosition(channel, slice, frame);
getSelectionBounds(x, y, boxWidth, boxHeight);
hasArea = (selectionType() >= 0 && selectionType() <= 4) || selectionType() == 9;

// A macro that leaves a field out must get the same value on every computer, so only the dialog remembers.
psfFrom = "the optics";
file = "";
if (!isInMacro) {
    psfFrom = call("ij.Prefs.get", "mmrestore.psf_from", psfFrom);
    file = decoded(call("ij.Prefs.get", "mmrestore.file", file));
}
Dialog.create("Restore with mmrestore");
if (hasArea) Dialog.addMessage("Only the selection is restored.");
Dialog.addChoice("PSF_from", newArray(@PSF_SOURCES@), psfFrom);
Dialog.addNumber("Bead_channel", channels);
Dialog.addFile("File", file);
Dialog.addMessage("The optics; leave empty what the microscope's file records:");
Dialog.addChoice("Microscope", newArray(@MICROSCOPES@));
Dialog.addString("NA", "");
Dialog.addString("Emission (nm, by channel)", "");
Dialog.addMessage("A strength of 1 is automatic, and more is smoother:");
Dialog.addNumber("Strength", 1, 2, 6, "");
Dialog.addString("Other_options", "", 28);
Dialog.show();
psfFrom = Dialog.getChoice();
send("psf_from", psfFrom);
send("bead_channel", d2s(Dialog.getNumber(), 0));
file = Dialog.getString();
send("file", file);
send("microscope", Dialog.getChoice());
send("na", Dialog.getString());
send("emission", Dialog.getString());
send("strength", d2s(Dialog.getNumber(), 6));
send("other_options", Dialog.getString());
send("title", title);
send("origin", getInfo("image.directory") + getInfo("image.filename"));
if (hasArea) send("box", "" + x + " " + y + " " + boxWidth + " " + boxHeight);
if (!isInMacro) {
    call("ij.Prefs.set", "mmrestore.psf_from", psfFrom);
    call("ij.Prefs.set", "mmrestore.file", encoded(file));
}

answer = String.trim(exec(python, "-P", "-m", "cli.fiji"));
if (!startsWith(answer, "folder=")) fail("it does not start; install it again, and then run mmrestore install-fiji");
folder = "" + decoded(substring(answer, 7)) + File.separator;
File.saveString(request, folder + "request");

// Saving the image itself would rename it. A selection needs the pixels around it, so all are saved.
showStatus("mmrestore: reading the image");
wasInBatch = is("Batch Mode");
if (!wasInBatch) setBatchMode(true);
hasSelection = selectionType() >= 0;
if (hasSelection) run("Select None");
run("Duplicate...", "title=mmrestore duplicate");
saveAs("Tiff", folder + "image.tif");
colours = newArray(0);
if (bitDepth() != 24) {
    for (channel = 1; channel <= channels; channel++) {
        if (channels > 1) Stack.setChannel(channel);
        getLut(reds, greens, blues);
        colours = Array.concat(colours, reds, greens, blues);
    }
}
close();
selectImage(source);
if (hasSelection) run("Restore Selection");
if (!wasInBatch) setBatchMode(false);

setOption("WaitForCompletion", false);
exec(python, "-P", "-m", "cli.fiji", substring(answer, 7));
written = newArray(0);
heard = 0;
silence = 0;
for (beat = 0; written.length == 0; beat++) {
    // Esc ends a macro on the spot. The relay then misses these beats, and stops the work.
    File.saveString("" + beat, folder + "heartbeat");
    wait(200);
    silence++;
    if (silence > 600) fail("it has stopped answering; run the command again");
    lines = split(File.openAsString(folder + "news"), "\n");
    while (heard < lines.length) {
        words = split(lines[heard], " ");
        if (!endsWith(lines[heard], " .")) break;
        heard++;
        silence = 0;
        text = decoded(words[1]);
        if (words[0] == "status") showStatus("mmrestore: " + text + " (Esc stops it)");
        if (words[0] == "share") showProgress(parseFloat(text));
        if (words[0] == "line") print("mmrestore: " + text);
        if (words[0] == "written") written = split(text, " ");
        if (words[0] == "error") {
            File.saveString("", folder + "finished");
            fail(text);
        }
    }
}

// Its file is about to go, so the image that stays is a copy, which asks for a name when it is saved.
if (!wasInBatch) setBatchMode(true);
open(folder + "restored.tif");
opened = getImageID();
run("Duplicate...", "title=mmrestore duplicate");
result = getImageID();
selectImage(opened);
close();
File.saveString("", folder + "finished");
selectImage(result);
rename(replace(title, "(\\.ome)?\\.[A-Za-z][A-Za-z0-9]{1,3}$", "") + "_restored");
for (at = written.length; at >= 1 && colours.length > 0; at--) {
    if (written.length > 1) Stack.setChannel(at);
    first = 768 * (parseInt(written[at - 1]) - 1);
    getMinAndMax(black, white);
    setLut(Array.slice(colours, first, first + 256), Array.slice(colours, first + 256, first + 512),
        Array.slice(colours, first + 512, first + 768));
    setMinAndMax(black, white);
}
setOption("Changes", true);
if (!wasInBatch) setBatchMode(false);
// A deskewed result has other planes.
getDimensions(width, height, channels, planes, frames);
if (planes > 1) Stack.setSlice(maxOf(1, round(slice * planes / slices)));
showProgress(1);
showStatus("mmrestore: done");

function encoded(text) {
    return call("java.net.URLEncoder.encode", "" + text, "UTF-8");
}

function decoded(text) {
    return call("java.net.URLDecoder.decode", "" + text, "UTF-8");
}

function send(name, value) {
    request = request + name + "=" + encoded(value) + "&";
}

function fail(cause) {
    showProgress(1);
    showStatus("");
    if (!isInMacro) exit("mmrestore: " + cause);
    // After exit() the calling macro would go on, and take the raw image for the result. An error of ImageJ's ends it.
    print("mmrestore: error: " + replace(cause, "\n", " "));
    selectWindow("the result of mmrestore; the Log says why");
    exit();
}
