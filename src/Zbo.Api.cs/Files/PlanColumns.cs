namespace Zbo.Files;

/// <summary>The leader's variables as the first columns of a table. A choice is its word, and a variable that does not exist may be left empty.</summary>
internal sealed class PlanColumns
{
    private readonly Core.Variable[] variables;
    private readonly Func<double[], bool[]> existing;

    public PlanColumns(BilevelProblem problem, IEnumerable<string>? headings = null)
    {
        variables = problem.VariablesOf(Level.Upper);
        existing = Core.VariableModule.existing(variables).Invoke;
        All = [.. variables.Zip(headings ?? variables.Select(one => one.Name), (one, name) =>
            new Column(name, one.Takes.IsChoices ? _ => true : one.When.IsEmpty ? null : Column.HasNoDigit) { IsOptional = !one.When.IsEmpty })];
    }

    public Column[] All { get; }

    /// <summary>The plans in a file of the user's.</summary>
    public static List<Plan> Read(string path, BilevelProblem problem, Action<string> warn)
    {
        var table = Table.Open(path);
        if (!problem.HasChoices)
        {
            return NumberFile.ReadPlans(path, table.Sheet, table.Encoding, problem.StartX.Count, problem.XNames?.ToArray(), warn);
        }

        var columns = new PlanColumns(problem);
        return table.Rows(columns.All, warn).ConvertAll(plan => plan with { X = columns.X(plan, out var fault) ?? throw new InputException($"{path}, line {plan.Line}: {fault}") });
    }

    /// <summary>A row's x. Null if a variable that exists has no value there.</summary>
    public double[]? X(Plan row, out string fault)
    {
        double[] x = [.. variables.Select((one, i) => one.Takes.IsChoices && Place(Core.VariableModule.words(one), row.Words[i]) is >= 0 and var word ? word : row.X[i])];
        var exists = existing(x);
        var lacking = Enumerable.Range(0, x.Length).FirstOrDefault(i => exists[i] && double.IsNaN(x[i]), -1);
        fault = lacking < 0 ? "" : Fault(variables[lacking], row.Words[lacking]);
        return lacking < 0 ? [.. x.Select((value, i) => exists[i] ? value : variables[i].Rest)] : null;
    }

    /// <summary>The word that a cell holds: exactly, or but for its case and the apostrophe that keeps a spreadsheet from running it. -1 if no single one.</summary>
    private static int Place(string[] words, string cell) =>
        Array.IndexOf(words, cell) is >= 0 and var exact ? exact
        : words.Index().Where(word => word.Item.Trim().Equals(cell.TrimStart('\''), StringComparison.OrdinalIgnoreCase)).ToList() is [var only] ? only.Index
        : -1;

    private static string Fault(Core.Variable variable, string cell) =>
        $"{Summary.Plain(variable.Name, 60)} is {(cell.Length == 0 ? "empty" : $"'{Summary.Plain(cell, 40)}'")}, but must be "
        + (variable.Takes.IsChoices ? $"one of {Summary.List(Core.VariableModule.words(variable), word => Summary.Plain(word, 40))}." : "a number with these choices.");
}
