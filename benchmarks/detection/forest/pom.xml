<!-- The jars that Forest.java runs with. Nothing is built from this file. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>stream-tme</groupId>
  <artifactId>benchmark-peer</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>software.amazon.randomcutforest</groupId>
      <artifactId>randomcutforest-parkservices</artifactId>
      <version>3.8.0</version>
    </dependency>
  </dependencies>
</project>
