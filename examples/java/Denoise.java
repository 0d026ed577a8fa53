import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse.BodyHandlers;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Set;
import java.util.UUID;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Denoise an image with only the JDK: java Denoise.java IN OUT */
public class Denoise {
    static final String URL = setting("DEEPREST_URL", "http://127.0.0.1:8000").replaceAll("/$", "");
    static final String KEY = setting("DEEPREST_KEY", "");
    // The default asks to upgrade to HTTP/2, which the server does not speak.
    static final HttpClient HTTP =
            HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();

    public static void main(String[] args) throws InterruptedException {
        try {
            if (args.length != 2) throw new Failure("usage: java Denoise.java IN OUT");
            Files.write(Path.of(args[1]), denoise(Path.of(args[0])));
        } catch (Failure | IOException error) {
            System.err.println(error instanceof Failure ? error.getMessage() : error);
            System.exit(1);
        }
    }

    static byte[] denoise(Path image) throws Failure, IOException, InterruptedException {
        String job = new String(send(upload("/v1/jobs/denoise", image)), UTF_8);
        String address = "/v1/jobs/" + field(job, "id");
        while (Set.of("queued", "running").contains(field(job, "status"))) {
            job = new String(send(request(address + "?wait=30")), UTF_8);
        }
        return switch (field(job, "status")) {
            case "failed" -> throw problem(job);
            case "cancelled" -> throw new Failure("job_cancelled: The job was cancelled.");
            default -> send(request(address + "/artifacts/image"));
        };
    }

    static HttpRequest.Builder request(String path) {
        var request = HttpRequest.newBuilder(URI.create(URL + path)).timeout(Duration.ofMinutes(2));
        return KEY.isEmpty() ? request : request.header("Authorization", "Bearer " + KEY);
    }

    /** The JDK does not write multipart forms. */
    static HttpRequest.Builder upload(String path, Path image) throws IOException {
        String boundary = UUID.randomUUID().toString();
        String part = "Content-Disposition: form-data; name=\"image\"; filename=\"image\"";
        return request(path)
                .header("Content-Type", "multipart/form-data; boundary=" + boundary)
                .POST(BodyPublishers.concat(
                        BodyPublishers.ofString("--" + boundary + "\r\n" + part + "\r\n\r\n"),
                        BodyPublishers.ofFile(image),
                        BodyPublishers.ofString("\r\n--" + boundary + "--\r\n")));
    }

    static byte[] send(HttpRequest.Builder request)
            throws Failure, IOException, InterruptedException {
        var reply = HTTP.send(request.build(), BodyHandlers.ofByteArray());
        if (reply.statusCode() / 100 == 2) return reply.body();
        String type = reply.headers().firstValue("Content-Type").orElse("");
        // A proxy's errors are not problems in JSON.
        throw type.startsWith("application/problem+json")
                ? problem(new String(reply.body(), UTF_8))
                : new Failure("HTTP " + reply.statusCode());
    }

    static Failure problem(String json) throws Failure {
        return new Failure(field(json, "code") + ": " + field(json, "detail"));
    }

    /**
     * The first string of this name, at any depth. The JDK has no JSON parser, and the names read
     * here each hold a string only once. Use a JSON library for anything more.
     */
    static String field(String json, String name) throws Failure {
        Matcher found =
                Pattern.compile("\"" + name + "\"\\s*:\\s*\"((?:[^\"\\\\]|\\\\.)*+)\"").matcher(json);
        if (!found.find()) throw new Failure("The reply has no " + name + ".");
        return found.group(1).replaceAll("\\\\([\"\\\\/])", "$1");
    }

    static String setting(String name, String fallback) {
        String value = System.getenv(name);
        return value == null || value.isEmpty() ? fallback : value;
    }

    static class Failure extends Exception {
        private static final long serialVersionUID = 1;

        Failure(String message) {
            super(message);
        }
    }
}
