namespace Zbo.Cli;

/// <summary>The tables [auto], [penalty] and [hessian] of a problem file.</summary>
internal static class MethodTables
{
    public static readonly string[] Names = ["auto", "penalty", "hessian"];

    private static readonly string[] LoopKeys = ["outer_step", "inner_step", "inner_iterations", "batch_size", "iterations", "answer"];

    /// <summary>Every method by its name. All the tables are checked, whichever is used.</summary>
    public static Dictionary<string, BilevelMethod> Read(TomlTable file) => new()
    {
        ["auto"] = file.Table("auto") is { } auto ? Auto(auto) : new AutoMethod(),
        ["penalty"] = file.Table("penalty") is { } penalty ? Penalty(penalty) : new PenaltyMethod(),
        ["hessian"] = file.Table("hessian") is { } hessian ? Hessian(hessian) : new HessianMethod(),
    };

    private static AutoMethod Auto(TomlTable table) => new()
    {
        Tolerance = table.Allow("tolerance", "search", "batch_size").Positive("tolerance"),
        Search = table.Choice("search", "local", "global") == "global" ? SearchKind.Global : SearchKind.Local,
        BatchSize = (int)(table.Whole("batch_size", 1, Core.LayoutModule.MostInBatch) ?? 1),
    };

    private static PaperMethod Penalty(TomlTable table)
    {
        table.Allow([.. LoopKeys, "penalty", "radius_x", "radius_y"]);
        return WithLoops(table, new PenaltyMethod
        {
            Penalty = table.Positive("penalty"),
            RadiusX = table.Positive("radius_x"),
            RadiusY = table.Positive("radius_y"),
        });
    }

    private static PaperMethod Hessian(TomlTable table)
    {
        table.Allow([.. LoopKeys, "preset", "inverse_step", "inverse_iterations", "upper_radius_x", "upper_radius_y", "lower_radius_x", "lower_radius_y"]);
        var usual = table.Choice("preset", "zdsbaf") is null ? new HessianMethod() : HessianMethod.Zdsbaf;
        return WithLoops(table, usual with
        {
            InverseStep = ReadSchedule(table, "inverse_step"),
            InverseIterations = ReadCounts(table, "inverse_iterations"),
            UpperRadiusX = table.Positive("upper_radius_x"),
            UpperRadiusY = table.Positive("upper_radius_y"),
            LowerRadiusX = table.Positive("lower_radius_x"),
            LowerRadiusY = table.Positive("lower_radius_y"),
        });
    }

    private static PaperMethod WithLoops(TomlTable table, PaperMethod usual) => usual with
    {
        OuterStep = ReadSchedule(table, "outer_step"),
        InnerStep = ReadSchedule(table, "inner_step"),
        InnerIterations = ReadCounts(table, "inner_iterations"),
        BatchSize = ReadCounts(table, "batch_size") ?? usual.BatchSize,
        Iterations = (int?)table.Whole("iterations", 1, 100_000_000),
        Answer = table.Choice("answer", "tail-average", "last", "random-iterate") switch
        {
            "last" => AnswerKind.Last,
            "random-iterate" => AnswerKind.RandomIterate,
            _ => AnswerKind.TailAverage,
        },
    };

    private static Schedule? ReadCounts(TomlTable table, string key) =>
        table.Raw(key) is double ? Schedule.Constant(table.Whole(key, 1, 100_000_000)!.Value) : ReadSchedule(table, key);

    private static Schedule? ReadSchedule(TomlTable table, string key)
    {
        if (table.Raw(key) is not TomlTable power)
        {
            return table.Positive(key) is { } constant ? Schedule.Constant(constant) : null;
        }

        power.Allow("first", "power");
        var exponent = power.Number("power") is >= -4 and <= 4 and var given ? given : throw power.Error("power", "must be a number from -4 to 4.");
        return Schedule.Power(power.Positive("first") ?? throw power.Error("first", "is missing."), exponent);
    }
}
