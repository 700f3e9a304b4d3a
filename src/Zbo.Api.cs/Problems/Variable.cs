namespace Zbo;

/// <summary>One entry of x or of y, with a name. It starts near its middle, unless it is given a start.</summary>
/// <example><code>
/// var gamma = Variable.Real("gamma", 1e-4, 10).Logarithmic().When("kernel", "rbf", "poly");
/// </code></example>
public sealed class Variable
{
    private Variable(Core.Variable declared) => Declared = declared;

    /// <summary>What costs, results and files call it.</summary>
    public string Name => Declared.Name;

    internal Core.Variable Declared { get; }

    /// <summary>Any number between two bounds, which may be infinite.</summary>
    public static Variable Real(string name, double min = double.NegativeInfinity, double max = double.PositiveInfinity) => new(Core.VariableModule.real(name, min, max));

    /// <summary>A whole number between two bounds.</summary>
    public static Variable Integer(string name, double min, double max) => new(Core.VariableModule.integer(name, min, max));

    /// <summary>One of some numbers, which is sent exactly as it is given.</summary>
    public static Variable Listed(string name, params IEnumerable<double> values) => new(Core.VariableModule.listed(name, values));

    /// <summary>One of some words that have no order. In x it is the word's index, from 0.</summary>
    public static Variable Choice(string name, params IEnumerable<string> choices) => new(Core.VariableModule.choice(name, choices));

    /// <summary>The variable on a log scale, which needs values above 0.</summary>
    public Variable Logarithmic() => new(Core.VariableModule.logarithmic(Declared));

    /// <summary>The variable with a start.</summary>
    public Variable StartingAt(double start) => new(Core.VariableModule.startingAt(start, Declared));

    /// <summary>A choice that starts as one of its words.</summary>
    public Variable StartingAt(string word) => new(Core.VariableModule.startingAs(word, Declared));

    /// <summary>The variable exists only while another one exists and has one of these choices. Several conditions must all hold.</summary>
    public Variable When(string name, params IEnumerable<string> choices) => new(Core.VariableModule.onlyWhen(name, choices, Declared));
}
