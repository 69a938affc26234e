import java.io.PrintWriter;
import java.io.StringWriter;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Arrays;
import java.util.concurrent.Callable;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.spi.ToolProvider;

/** Prints each thing that the named classes need, and that the HBase on the classpath lacks. */
public class Linkage {
  static final Pattern REFERENCE =
      Pattern.compile("= (?:Class|\\w+ref) .*// (org/[\\w/$]+)(?:\\.\"?([\\w<>]+)\"?:(\\S+))?");
  static final ClassLoader LOADER = ClassLoader.getSystemClassLoader();

  public static void main(String[] names) {
    for (String name : names) {
      check(name, "to load", () -> reflect(Class.forName(name, true, LOADER)));
      StringWriter listing = new StringWriter();
      PrintWriter out = new PrintWriter(listing);
      String classpath = System.getProperty("java.class.path");
      check(name, "a listing", () ->
          ToolProvider.findFirst("javap").get().run(out, out, "-v", "-cp", classpath, name) == 0);
      for (Matcher found = REFERENCE.matcher(listing.toString()); found.find(); ) {
        String owner = found.group(1).replace('/', '.'), member = found.group(2), type = found.group(3);
        check(name, owner + (member == null ? "" : "." + member),
            () -> has(Class.forName(owner, false, LOADER), member, type));
      }
    }
  }

  /** HBase reflects on a coprocessor. And it never calls a hook that its interfaces lack. */
  static boolean reflect(Class<?> type) throws Exception {
    type.getDeclaredFields();
    type.getDeclaredConstructors();
    Class<?> observer = Class.forName("org.apache.hadoop.hbase.coprocessor.RegionObserver");
    for (Method method : type.getDeclaredMethods()) {
      if (observer.isAssignableFrom(type) && Modifier.isPublic(method.getModifiers())) {
        observer.getMethod(method.getName(), method.getParameterTypes());
      }
    }
    return true;
  }

  static boolean has(Class<?> owner, String member, String descriptor) throws Exception {
    if (member == null) {
      return true;
    } else if (!descriptor.startsWith("(")) {
      return owner.getField(member).getType() == MethodType.fromMethodDescriptorString("()" + descriptor, LOADER).returnType();
    }
    MethodType type = MethodType.fromMethodDescriptorString(descriptor, LOADER);
    if (member.equals("<init>")) {
      return MethodHandles.publicLookup().findConstructor(owner, type) != null;
    }
    return Arrays.stream(owner.getMethods()).anyMatch(each -> each.getName().equals(member)
        && MethodType.methodType(each.getReturnType(), each.getParameterTypes()).equals(type));
  }

  static void check(String name, String need, Callable<Boolean> met) {
    try {
      if (!met.call()) {
        System.out.println(name + " needs " + need);
      }
    } catch (Exception | LinkageError error) {
      System.out.println(name + " needs " + need + ": " + error);
    }
  }
}
