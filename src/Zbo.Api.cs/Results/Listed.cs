using System.Collections.ObjectModel;

namespace Zbo;

/// <summary>A list that prints its entries.</summary>
internal sealed class Listed<T>(IList<T> items, string separator = ", ") : ReadOnlyCollection<T>(items)
{
    public override string ToString() => string.Join(separator, this.Select(item => item is double number ? Summary.Number(number) : $"{item}"));
}
