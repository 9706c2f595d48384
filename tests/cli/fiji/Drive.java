import ij.IJ;
import ij.ImageJ;
import ij.WindowManager;
import ij.gui.GenericDialog;
import ij.plugin.frame.Recorder;
import java.awt.*;
import java.awt.event.*;
import java.nio.file.*;

/** Starts ImageJ with its windows, and takes its arguments in pairs: what a user does, and with what. */
public class Drive {
    public static void main(String[] steps) throws Exception {
        new ImageJ(null, ImageJ.EMBEDDED);
        Recorder recorder = null;
        GenericDialog dialog = null;
        for (int at = 0; at < steps.length; at += 2) {
            String value = steps[at + 1];
            switch (steps[at]) {
                case "macro" -> {
                    // ImageJ's own macros run on a thread with such a name.
                    Thread thread = new Thread(() -> IJ.runMacro(value), "Macro$");
                    thread.start();
                    for (; thread.isAlive(); thread.join(100)) dismissMessages();
                }
                case "record" -> recorder = new Recorder();
                case "recorded" -> Files.writeString(Path.of(value), recorder.getText());
                case "menu" -> {
                    IJ.doCommand(value);
                    for (dialog = null; dialog == null; Thread.sleep(100))
                        for (Window window : Window.getWindows())
                            if (window instanceof GenericDialog found && window.isVisible()) dialog = found;
                }
                case "choose" -> ((Choice) dialog.getChoices().get(0)).select(value);
                case "file" -> ((TextField) dialog.getStringFields().get(0)).setText(value);
                case "options" -> ((TextField) dialog.getStringFields().get(3)).setText(value);
                case "ok" -> dialog.actionPerformed(new ActionEvent(dialog.getButtons()[0], 0, ""));
                case "await" -> {
                    while (WindowManager.getImage(value) == null) Thread.sleep(100);
                    while (ij.macro.Interpreter.getInstance() != null) Thread.sleep(100);
                }
                case "escape" -> {
                    while (IJ.getLog() == null || !IJ.getLog().contains(value)) Thread.sleep(100);
                    IJ.getInstance().keyPressed(new KeyEvent(IJ.getInstance(), 0, 0, 0, KeyEvent.VK_ESCAPE, '\u001b'));
                }
                default -> throw new IllegalArgumentException(steps[at]);
            }
        }
        System.out.println(IJ.getLog());
        System.exit(0);
    }

    static void dismissMessages() {
        for (Window window : Window.getWindows())
            if (window instanceof Dialog message && message.isVisible()) {
                System.out.println("message: " + message.getTitle());
                message.dispose();
            }
    }
}
