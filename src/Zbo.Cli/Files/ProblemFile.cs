namespace Zbo.Cli;

/// <summary>A problem file, read and checked. docs/problem-file.md describes it.</summary>
internal sealed record ProblemFile(BilevelProblem Problem, ProgramSpec Program, SolveOptions Options, IReadOnlyDictionary<string, BilevelMethod> Methods)
{
    public static readonly string[] TopKeys =
    [
        "command", "upper_command", "lower_command", "mode", "timeout", "name", "noise", "upper_noise", "lower_noise",
        "upper_constraints", "upper_equalities", "lower_constraints", "lower_equalities", "follower", "respond_command", "upper_sense", "lower_sense", "max_responses", "target", "worst_case", "ties", "tie_tolerance",
        "method", "max_evaluations", "max_time", "seed", "workers", "x", "y", "x_constraints", .. MethodTables.Names,
    ];

    public static ProblemFile Load(string path, Action<string> warn)
    {
        var file = TomlTable.Parse(path, TextFile.Read(path, Limits.ProblemFileMegabytes, out var encoding)).Allow(TopKeys);
        var folder = Path.GetDirectoryName(Path.GetFullPath(path))!;
        var follower = Enum.Parse<FollowerKind>(file.Choice("follower", "cost", "solver", "both") ?? "cost", ignoreCase: true);
        var respond = follower != FollowerKind.Cost ? Command(file, file.Has("respond_command") ? "respond_command" : "lower_command")
            : file.Has("respond_command") ? throw file.Error("respond_command", "needs follower = \"solver\" or \"both\".") : null;
        var isWorstCase = IsWorstCase(file, follower);
        var program = new ProgramSpec(
            Command(file, "upper_command"), follower == FollowerKind.Solver ? respond! : Command(file, isWorstCase ? "upper_command" : "lower_command"), folder, file.Choice("mode", "persistent", "one-shot") == "one-shot", Seconds(file, "timeout"))
        {
            UpperConstraints = Constraints(file, "upper"),
            LowerConstraints = Constraints(file, "lower"),
            Respond = respond,
        };
        var (x, y) = (Variables.Read(file, "x", folder, warn), Variables.Read(file, "y", folder, warn));
        program = program with { Answers = respond is null ? 0 : y.Start.Length };
        if (encoding.IsSingleByte && program.Upper.Concat(program.Lower).Concat(x.Names ?? []).Concat(y.Names ?? []).Any(text => !System.Text.Ascii.IsValid(text)))
        {
            warn($"{path} was read as Windows-1252. If its accents look wrong, save it as UTF-8 with a byte-order mark.");
        }

        var problem = new BilevelProblem(x.Start, y.Start)
        {
            XSet = x.Set,
            YSet = y.Set,
            XScale = x.Scale,
            YScale = y.Scale,
            XNames = x.Names,
            YNames = y.Names,
            UpperNoise = Noise(file, "upper_noise"),
            LowerNoise = Noise(file, "lower_noise"),
            Name = file.Text("name") ?? Path.GetFileName(path),
            Identity = file.Text("name") ?? string.Join('\n', [.. program.Upper, "", .. program.Lower, .. respond ?? []]),
            IsWorstCase = isWorstCase,
            MaximiseUpper = file.Choice("upper_sense", "min", "max") == "max",
            MaximiseLower = file.Choice("lower_sense", "min", "max") == "max",
        };

        // Each step adds what one key can make wrong. All else has been checked with its line.
        Require(problem, _ => file.Table("x")!.Error("start", "lies outside the ball or the simplex."));
        problem = problem with { UpperConstraints = program.UpperConstraints, LowerConstraints = program.LowerConstraints, Follower = follower };
        Require(problem, why => file.Error(TopKeys.First(key => key.Split('_')[^1] is "constraints" or "equalities" or "follower" && file.Has(key)), $"is refused. {why}"));
        problem = problem with { XInteger = x.Integer, XLogarithmic = x.Logarithmic, YLogarithmic = y.Logarithmic };
        Require(problem, why => file.Table("x")!.Error("integer", $"is refused. {why}"));
        problem = problem with { YInteger = y.Integer };
        Require(problem, why => file.Table("y")!.Error("integer", $"is refused. {why}"));
        problem = problem with { Ties = Enum.Parse<TieRule>(file.Choice("ties", "optimistic", "pessimistic") ?? "optimistic", ignoreCase: true) };
        Require(problem, why => file.Error("ties", $"is refused. {why}"));
        problem = problem with { TieTolerance = file.Number("tie_tolerance") };
        Require(problem, why => file.Error("tie_tolerance", $"is refused. {why}"));
        foreach (var (key, level, declared) in new[] { ("x", Level.Upper, x.Declared), ("y", Level.Lower, y.Declared) }.Where(table => table.Item3 is not null))
        {
            problem = file.Blamed(key, () => problem.With(level, declared!));
            Require(problem, why => file.Error(key, $"is refused. {why}"));
        }

        problem = VariableTables.Constrained(file, problem);
        program = program with { Named = x.Declared is null ? null : problem.Reader(Level.Upper) };
        var methods = MethodTables.Read(file);
        var options = new SolveOptions
        {
            Method = methods[file.Choice("method", MethodTables.Names) ?? "auto"],
            MaxEvaluations = file.Whole("max_evaluations", 1, 1L << 53),
            MaxResponses = file.Whole("max_responses", 1, 1L << 53),
            Target = file.Number("target") is var target && target is null or (> double.NegativeInfinity and < double.PositiveInfinity) ? target : throw file.Error("target", "must be finite."),
            MaxTime = Seconds(file, "max_time"),
            Seed = (int)(file.Whole("seed", int.MinValue, int.MaxValue) ?? 0),
            Workers = (int)(file.Whole("workers", 1, Limits.Workers) ?? 1),
        };
        return new(problem, program, options, methods);
    }

    /// <summary>The problem with a program's answers as its costs.</summary>
    public BilevelProblem With(BlackBox box)
    {
        ConstrainedObjective Ask(Level level) => (x, y, seed, constraints) =>
        {
            var reply = box.Evaluate(level, x, y, seed);
            reply.AsSpan(1).CopyTo(constraints);
            return reply[0];
        };
        var costs = Program.HasLongReplies
            ? Problem.WithConstrainedCosts(Ask(Level.Upper), Ask(Level.Lower))
            : Problem.WithCosts((x, y, seed) => box.Evaluate(Level.Upper, x, y, seed)[0], (x, y, seed) => box.Evaluate(Level.Lower, x, y, seed)[0]);
        return Program.Answers > 0 ? costs.WithSolver((x, y, seed) => box.Evaluate(Level.Respond, x, y, seed)) : costs;
    }

    private static void Require(BilevelProblem problem, Func<string, InputException> refusal)
    {
        try
        {
            problem.Validate();
        }
        catch (ArgumentException error)
        {
            throw refusal(error.Message);
        }
    }

    private static bool IsWorstCase(TomlTable file, FollowerKind follower)
    {
        var isStated = file.Flag("worst_case");
        var clash = follower == FollowerKind.Solver ? "follower" : new[] { "lower_command", "lower_sense", "lower_noise" }.FirstOrDefault(file.Has);
        return isStated && clash is not null
            ? throw file.Error(clash, "cannot be combined with worst_case, where the follower has the leader's cost and the opposite sense.")
            : isStated;
    }

    /// <summary>A level's constraints. Each key holds a count, or a list of names.</summary>
    private static Constraints Constraints(TomlTable file, string level)
    {
        string?[] Names(string key) => file.Raw(key) is Array ? file.Names(key)! : new string?[file.Whole(key, 0, Core.LayoutModule.MostConstraints) ?? 0];
        var (inequalities, equalities) = (Names($"{level}_constraints"), Names($"{level}_equalities"));
        return new(inequalities.Length, equalities.Length) { Names = [.. inequalities, .. equalities] };
    }

    private static string[] Command(TomlTable file, string levelKey)
    {
        var key = file.Has(levelKey) ? levelKey : "command";
        return file.Raw(key) is object[] && file.Texts(key) is [{ Length: > 0 }, ..] words && !words.Any(word => word.Contains('\0'))
            ? words
            : throw file.Error(key, (file.Has(key) ? "must be" : "is missing. Give") + " a list of the program and its arguments, as in [\"python3\", \"model.py\"].");
    }

    private static TimeSpan? Seconds(TomlTable file, string key) => file.Positive(key) is { } seconds ? TimeSpan.FromSeconds(Math.Clamp(seconds, 1e-3, 1e9)) : null;

    private static NoiseKind Noise(TomlTable file, string levelKey)
    {
        string[] kinds = ["unknown", "none", "seeded", "fresh", "rounded"];
        var shared = file.Choice("noise", kinds);
        return Enum.Parse<NoiseKind>(file.Choice(levelKey, kinds) ?? shared ?? "unknown", ignoreCase: true);
    }
}
