using System.IO.Hashing;
using System.Runtime.InteropServices;

namespace Zbo;

/// <summary>
/// An evaluation's id: its number in the run, and a hash of its point. A run that lost values to a kill may ask for another
/// point under the same number, and the hash tells the two apart. A double holds the id exactly up to 8 billion evaluations.
/// </summary>
internal static class EvaluationId
{
    private const int HashBits = 20;

    public static Evaluation Stamped(long number, Core.Point point)
    {
        var hash = XxHash3.HashToUInt64(MemoryMarshal.AsBytes<double>(point.X), ((long)point.Seed << 2) + point.Level.Tag);
        hash = XxHash3.HashToUInt64(MemoryMarshal.AsBytes<double>(point.Y), (long)hash);
        return CoreAdapter.Copy(point) with { Id = ((number + 1) << HashBits) | (long)(hash >> (64 - HashBits)) };
    }

    public static long Number(long id) => (id >> HashBits) - 1;
}
