namespace Zbo;

internal static class FilePath
{
    // Linux's own limit, which also ends a loop of links.
    private const int MostLinks = 40;

    /// <summary>The full path with every symbolic link followed, those of folders too. The file need not exist.</summary>
    public static string Resolve(string path) => Chain(path).Last();

    /// <summary>A file named from a folder. Where the name as written finds none, ".." leaves a linked folder as the system does.</summary>
    public static string From(string folder, string name)
    {
        var written = Path.GetFullPath(name, folder);
        return Path.Exists(written) || Path.IsPathRooted(name)
            ? written
            : name.Split('/', Path.DirectorySeparatorChar).Aggregate(folder, (sofar, part) => Path.GetFullPath(Path.Join(part == ".." ? Resolve(sofar) : sofar, part)));
    }

    /// <summary>The file's own full path, and then that of each link's target in turn. Their folders have no links left.</summary>
    public static IEnumerable<string> Chain(string path) => Chain(Path.GetFullPath(path), MostLinks);

    private static IEnumerable<string> Chain(string path, int linksLeft)
    {
        if (Path.GetDirectoryName(path) is not { } parent)
        {
            return [path];
        }

        var folder = Chain(parent, linksLeft).Last();
        var file = new FileInfo(Path.Join(folder, Path.GetFileName(path)));
        return linksLeft > 0 && file.LinkTarget is { } target ? Chain(Path.GetFullPath(target, folder), linksLeft - 1).Prepend(file.FullName) : [file.FullName];
    }

    /// <summary>Gives a file the first name that is free, with a number before its extension, and returns that.</summary>
    public static string MoveAside(string path)
    {
        var real = Resolve(path);
        var kept = Enumerable.Range(1, int.MaxValue).Select(k => Path.ChangeExtension(real, k + Path.GetExtension(real))).First(name => !Path.Exists(name));
        File.Move(real, kept);
        return kept;
    }
}
