// A worker for Java 11 or later, with no dependency.
// Usage: java Worker.java [URL] [SESSION]. If the server needs a token, set OEMDE_TOKEN.
import java.io.IOException;
import java.net.URI;
import java.net.URLEncoder;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Set;
import java.util.UUID;
import java.util.regex.Pattern;

public class Worker {
  static final HttpClient CLIENT = HttpClient.newHttpClient();

  // Put your simulation here. An exception makes a failed evaluation.
  static double simulate(double x, double y) {
    return Math.pow(1 - x, 2) + 100 * Math.pow(y - x * x, 2);
  }

  public static void main(String[] args) throws InterruptedException {
    String sessions = (args.length > 0 ? args[0] : "http://localhost:8000") + "/v1/sessions";
    String name = args.length > 1 ? args[1] : "rosenbrock";
    String session = sessions + "/" + URLEncoder.encode(name, StandardCharsets.UTF_8).replace("+", "%20");
    post(sessions, "{\"name\": " + quoted(name) + ", \"max_evaluations\": 100, \"parameters\": "
        + "{\"x\": {\"min\": -2, \"max\": 2}, \"y\": {\"min\": -2, \"max\": 2}}}");
    while (true) {
      String answer = post(session + "/ask", "{\"wait_seconds\": 30, \"request_id\": \"" + UUID.randomUUID() + "\"}");
      String id = find("\"id\": \"(.*?)\"", answer);
      if (id != null) {
        String[] x = find("\"x\": \\[(.*?)]", answer).split(",");
        String result;
        try {
          result = "\"value\": " + simulate(Double.parseDouble(x[0]), Double.parseDouble(x[1]));
        } catch (RuntimeException error) {
          result = "\"failure\": " + quoted(error.toString());
        }
        post(session + "/tell", "{\"id\": \"" + id + "\", " + result + "}");
      } else if (answer.contains("\"state\": \"finished\"")) {
        break;
      }
    }
    System.out.println("best " + find("\"value\": (.*?),", post(session, "{}")));
  }

  // Every call is safe to send again unchanged, which rides out a restart of the server.
  static String post(String url, String json) throws InterruptedException {
    HttpRequest request = HttpRequest.newBuilder(URI.create(url)).timeout(Duration.ofSeconds(90))
        .header("Content-Type", "application/json")
        .header("Authorization", "Bearer " + System.getenv().getOrDefault("OEMDE_TOKEN", "none"))
        .POST(HttpRequest.BodyPublishers.ofString(json)).build();
    for (int attempt = 0; attempt < 60; attempt++) {
      try {
        HttpResponse<String> reply = CLIENT.send(request, HttpResponse.BodyHandlers.ofString());
        if (reply.statusCode() == 200) return reply.body();
        if (!Set.of(408, 429, 503).contains(reply.statusCode())) throw new IllegalStateException(reply.body());
      } catch (IOException error) {
        System.err.println(error + "; trying again");
      }
      Thread.sleep(1000);
    }
    throw new IllegalStateException("no answer from " + url);
  }

  static String find(String pattern, String json) {
    return Pattern.compile(pattern).matcher(json).results().map(match -> match.group(1)).findFirst().orElse(null);
  }

  static String quoted(String text) {
    return '"' + text.replaceAll("[\"\\\\]", "\\\\$0").replaceAll("\\p{Cntrl}", " ") + '"';
  }
}
