namespace Zbo.Bench;

/// <summary>Keeps each finished run in a file of its own, so that interrupted experiments resume.</summary>
internal sealed class Cache(string folder)
{
    public double[][] Rows(string name, Func<IEnumerable<double[]>> compute)
    {
        var path = Path.Combine(Directory.CreateDirectory(folder).FullName, string.Concat(name.Select(c => char.IsAsciiLetterOrDigit(c) || c is '.' or '-' ? c : '_')) + ".csv");
        if (!File.Exists(path))
        {
            File.WriteAllLines(path + ".tmp", [.. compute().Select(row => string.Join(',', row))]);
            File.Move(path + ".tmp", path);
        }

        return [.. File.ReadLines(path).Select(line => line.Split(',').Select(double.Parse).ToArray())];
    }
}
