import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.FloatBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Check that every layer of a model file is unitary: java CheckModel.java MODEL */
public class CheckModel {
    // Well above the rounding of 32-bit floats.
    static final double TOLERANCE = 1e-4;
    // The JDK has no JSON parser, but a tensor's entry is flat enough for a pattern.
    static final Pattern LAYER =
            Pattern.compile("\"(pass\\.\\d+\\.channel\\.\\d+\\.layer\\.\\d+)\"\\s*:\\s*\\{([^}]*)}");

    public static void main(String[] args) {
        try {
            require(args.length == 1, "usage: java CheckModel.java MODEL");
            check(ByteBuffer.wrap(Files.readAllBytes(Path.of(args[0]))));
        } catch (IllegalArgumentException | IOException error) {
            System.err.println(error instanceof IOException ? error : error.getMessage());
            System.exit(1);
        }
    }

    static void check(ByteBuffer file) {
        long length = file.limit() < 8 ? 0 : file.order(ByteOrder.LITTLE_ENDIAN).getLong();
        require(0 < length && length <= file.remaining(), "This is not a model file.");
        String header = new String(file.array(), 8, (int) length, UTF_8);
        ByteBuffer data = file.position(8 + (int) length).slice();

        Matcher layer = LAYER.matcher(header);
        require(header.contains("deeprest-model") && layer.find(), "This is not a model file.");
        do {
            String name = layer.group(1), entry = layer.group(2);
            int[] shape = integers(entry, "shape"), span = integers(entry, "data_offsets");
            require(entry.contains("\"F32\"") && shape.length == 4, name + " is not a layer.");
            int size = shape[0];
            require(size == shape[1] * shape[2] * shape[3], name + " is not unitary: not square.");
            require(span.length == 2 && span[1] <= data.limit()
                    && span[1] - span[0] == 4L * size * size, name + " is damaged.");

            ByteBuffer bytes = data.slice(span[0], span[1] - span[0]);
            double error = deviation(bytes.order(ByteOrder.LITTLE_ENDIAN).asFloatBuffer(), size);
            String measure = String.format(Locale.ROOT, "%d x %d, off by %.1e", size, size, error);
            require(error <= TOLERANCE, name + " is not unitary: " + measure);
            System.out.println(name + " is unitary: " + measure);
        } while (layer.find());
    }

    /** How far the matrix times its transpose is from the identity, at worst. */
    static double deviation(FloatBuffer matrix, int size) {
        double worst = 0;
        for (int i = 0; i < size; i++) {
            for (int j = 0; j <= i; j++) {
                double dot = 0;
                for (int k = 0; k < size; k++) {
                    dot += (double) matrix.get(i * size + k) * matrix.get(j * size + k);
                }
                worst = Math.max(worst, Math.abs(dot - (i == j ? 1 : 0)));
            }
        }
        return worst;
    }

    static int[] integers(String entry, String name) {
        Matcher list = Pattern.compile("\"" + name + "\"\\s*:\\s*\\[([\\d,\\s]+)]").matcher(entry);
        require(list.find(), "A layer has no " + name + ".");
        return Arrays.stream(list.group(1).split(","))
                .mapToInt(each -> Integer.parseInt(each.strip()))
                .toArray();
    }

    static void require(boolean condition, String otherwise) {
        if (!condition) throw new IllegalArgumentException(otherwise);
    }
}
