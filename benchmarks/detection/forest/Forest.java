import com.amazon.randomcutforest.config.TransformMethod;
import com.amazon.randomcutforest.parkservices.ThresholdedRandomCutForest;
import java.io.BufferedInputStream;
import java.io.DataInputStream;
import java.io.IOException;

/** Reads rows as big-endian doubles, and prints each one's score and anomaly grade. */
public class Forest {
  public static void main(String[] arguments) throws IOException {
    int rows = Integer.parseInt(arguments[0]), width = Integer.parseInt(arguments[1]), shingle = 8;
    var forest =
        ThresholdedRandomCutForest.builder()
            .dimensions(width * shingle)
            .shingleSize(shingle)
            .internalShinglingEnabled(true)
            .numberOfTrees(30)
            .sampleSize(256)
            .timeDecay(1e-4)
            .anomalyRate(0.005)
            .transformMethod(TransformMethod.NORMALIZE)
            .alertOnce(true)
            .autoAdjust(true)
            .randomSeed(0)
            .build();
    var input = new DataInputStream(new BufferedInputStream(System.in));
    var output = new StringBuilder();
    for (int i = 0; i < rows; i++) {
      var row = new double[width];
      for (int j = 0; j < width; j++) row[j] = input.readDouble();
      var result = forest.process(row, i);
      output.append(result.getRCFScore()).append(' ').append(result.getAnomalyGrade()).append('\n');
    }
    System.out.print(output);
  }
}
