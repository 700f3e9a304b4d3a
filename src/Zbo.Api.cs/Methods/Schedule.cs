using System.ComponentModel;
using System.Globalization;
using System.Text.Json.Serialization;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>A parameter that may change with the outer iteration. A number converts to a constant one. Counts are rounded up.</summary>
[JsonConverter(typeof(ScheduleJson))]
[TypeConverter(typeof(ScheduleText))]
public sealed class Schedule
{
    private readonly string description;

    private Schedule(FSharpFunc<int, double> real, string description) => (Real, this.description) = (real, description);

    internal FSharpFunc<int, double> Real { get; }

    internal FSharpFunc<int, int> Counts => FuncConvert.FromFunc((int iteration) => Core.Schedule.counts(Real, iteration));

    /// <summary>The same value at every iteration.</summary>
    public static implicit operator Schedule(double value) => Constant(value);

    /// <summary>The same value at every iteration.</summary>
    public static Schedule Constant(double value) => new(FuncConvert.FromFunc((int _) => value), value.ToString(CultureInfo.InvariantCulture));

    /// <summary>first·(k + 1)^exponent at iteration k: a negative exponent decays, a positive one grows.</summary>
    public static Schedule Power(double first, double exponent) => new(
        FuncConvert.FromFunc((int iteration) => Core.Schedule.power(first, exponent, iteration)),
        string.Create(CultureInfo.InvariantCulture, $"{first}*(k+1)^{exponent}"));

    /// <summary>Any function of the iteration, counted from 0.</summary>
    public static Schedule Of(Func<int, double> valueAt)
    {
        ArgumentNullException.ThrowIfNull(valueAt);
        return new(FuncConvert.FromFunc(valueAt), "custom");
    }

    /// <summary>The value at an iteration.</summary>
    public double At(int iteration) => Real.Invoke(iteration);

    /// <inheritdoc/>
    public override string ToString() => description;

    /// <summary>Reads what <see cref="ToString"/> writes of a constant or a power.</summary>
    internal static Schedule Parse(string text)
    {
        double Number(string part) => double.TryParse(part, NumberStyles.Float, CultureInfo.InvariantCulture, out var value)
            ? value
            : throw new FormatException($"'{text}' is no schedule. Write a number, or a power such as 0.1*(k+1)^-0.5.");
        return text.Replace(" ", "").Split("*(k+1)^") is [var first, var exponent] ? Power(Number(first), Number(exponent)) : Constant(Number(text));
    }
}
