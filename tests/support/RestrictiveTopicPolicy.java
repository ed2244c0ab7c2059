import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses what a managed service might, for the topics whose names say so. */
public class RestrictiveTopicPolicy implements CreateTopicPolicy {
  public void validate(RequestMetadata request) {
    if (request.topic().startsWith("forbidden") && request.topic().endsWith(".state")) {
      throw new PolicyViolationException("Ask the platform team for compacted topics");
    }
    for (String name : request.configs().keySet()) {
      if (request.topic().startsWith("managed") && name.matches("segment.*|delete.retention.ms")) {
        throw new PolicyViolationException(name + " cannot be set here");
      }
    }
  }

  public void configure(Map<String, ?> configs) {}

  public void close() {}
}
