namespace Zbo.Cli;

/// <summary>A level's variables in a problem file: the table [x] or [y], or a table for each variable.</summary>
internal sealed record Variables(double[] Start, FeasibleSet Set, double[]? Scale, string[]? Names, bool[]? Integer, bool[]? Logarithmic)
{
    private delegate double[]? VectorReader(TomlTable table, string key, int? size);

    /// <summary>The variables one by one, where the file has them so or leaves their start to Zbo.</summary>
    public Variable[]? Declared { get; private init; }

    public static Variables Read(TomlTable file, string key, string folder, Action<string> warn)
    {
        if (file.Tables(key) is { } tables)
        {
            return OneByOne(VariableTables.Read(tables, key == "x" ? Level.Upper : Level.Lower));
        }

        var table = file.Table(key) ?? throw file.Error(key, $"is missing: add a table [{key}] with a start.");
        table.Allow(["start", "size", "min", "max", "scale", "names", "integer", "logarithmic", .. key == "x" ? new[] { "ball", "simplex" } : []]);
        var names = table.Names("names");
        VectorReader vector = (from, name, size) => Vector(from, name, size, folder, (path, count) => NumberFile.Read(path, count, names, warn));
        var declared = (int?)table.Whole("size", 1, Limits.Variables);
        var isUnstarted = !table.Has("start") && names is [_, ..] && !table.Has("ball") && !table.Has("simplex");
        var start = vector(table, "start", declared ?? (table.Raw("start") is double ? names?.Length : null))
            ?? (isUnstarted ? new double[declared ?? names!.Length] : throw table.Error("start", "is missing."));
        Require(table, "start", start, i => double.IsFinite(start[i]), "finite");
        var scale = vector(table, "scale", start.Length);
        Require(table, "scale", scale, i => scale![i] is > 0 and < double.PositiveInfinity, "positive and finite");
        if (names is not null && names.Length != start.Length)
        {
            throw table.Error("names", $"has {Plural.Of(names.Length, "entry", "entries")}, but the table has {Plural.Of(start.Length, "variable")}.");
        }

        var set = ReadSet(table, start, vector);
        var (integer, logarithmic) = (table.Flags("integer", start.Length), table.Flags("logarithmic", start.Length));
        integer = key == "y" && file.Text("follower") == "solver" ? null : integer;
        Require(table, "start", start, i => integer?[i] != true || double.IsInteger(start[i]), "a whole number, since it is an integer");
        if (logarithmic is not null && Enumerable.Range(0, start.Length).Any(i => logarithmic[i] && !(set.Bounds?.Min[i] > 0)))
        {
            throw table.Error("logarithmic", "needs a min above 0 for each such variable.");
        }

        Variable Unstarted(string name, int i)
        {
            var (min, max) = (set.Bounds?.Min[i] ?? double.NegativeInfinity, set.Bounds?.Max[i] ?? double.PositiveInfinity);
            var variable = integer?[i] == true ? Variable.Integer(name, min, max) : Variable.Real(name, min, max);
            return logarithmic?[i] == true ? variable.Logarithmic() : variable;
        }

        return isUnstarted ? OneByOne([.. names!.Select(Unstarted)]) with { Scale = scale } : new(start, set, scale, names, integer, logarithmic);
    }

    private static Variables OneByOne(Variable[] variables) =>
        new(new double[variables.Length], FeasibleSet.Everywhere, null, [.. variables.Select(one => one.Name)], null, null) { Declared = variables };
    private static FeasibleSet ReadSet(TomlTable table, double[] start, VectorReader vector)
    {
        var (isBox, ball, total) = (table.Has("min") || table.Has("max"), table.Table("ball")?.Allow("centre", "radius"), table.Positive("simplex"));
        if ((isBox ? 1 : 0) + (ball is null ? 0 : 1) + (total is null ? 0 : 1) > 1)
        {
            throw table.Error(ball is null ? "simplex" : "ball", "cannot be combined with another set: choose bounds, a ball or a simplex.");
        }

        if (ball is not null)
        {
            var radius = ball.Positive("radius") ?? throw ball.Error("radius", "is missing.");
            return FeasibleSet.Ball(vector(ball, "centre", start.Length) ?? new double[start.Length], radius);
        }

        if (!isBox)
        {
            return total is { } sum ? FeasibleSet.Simplex(sum) : FeasibleSet.Everywhere;
        }

        var min = vector(table, "min", start.Length) ?? [.. Enumerable.Repeat(double.NegativeInfinity, start.Length)];
        var max = vector(table, "max", start.Length) ?? [.. Enumerable.Repeat(double.PositiveInfinity, start.Length)];
        Require(table, "max", max, i => !double.IsNaN(max[i]), "a number");
        Require(table, "min", min, i => min[i] <= max[i], "a number that is not above max");
        Require(table, "start", start, i => !table.Has("start") || (min[i] <= start[i] && start[i] <= max[i]), "between min and max");
        return FeasibleSet.Box(min, max);
    }

    private static double[]? Vector(TomlTable table, string key, int? size, string folder, Func<string, int?, double[]> readFile)
    {
        double[]? values = table.Raw(key) switch
        {
            null => null,
            double each => [.. Enumerable.Repeat(each, size ?? 1)],
            double[] numbers => numbers,
            string name when !name.Contains('\0') && FilePath.From(folder, name) is var path && File.Exists(path) => readFile(path, size),
            string name => throw table.Error(key, $"must be a number, a list of numbers or a file of numbers, and there is no file '{Summary.Plain(name, 200)}'."),
            _ => throw table.Error(key, "must be a number, a list of numbers, or the name of a file of numbers."),
        };
        return values is null || (values.Length > 0 && values.Length == (size ?? values.Length))
            ? values
            : throw table.Error(key, size is null ? "is empty." : $"has {Plural.Of(values.Length, "entry", "entries")}, but the table has {Plural.Of(size.Value, "variable")}.");
    }

    private static void Require(TomlTable table, string key, double[]? values, Func<int, bool> holds, string rule)
    {
        for (var i = 0; i < values?.Length; i++)
        {
            if (!holds(i))
            {
                throw table.Error(key, $"has {values[i]} as entry {i + 1}, which must be {rule}.");
            }
        }
    }
}
