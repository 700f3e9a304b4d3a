using System.IO.Pipes;
using System.Runtime.InteropServices;
using System.Text;

namespace Zbo.Cli;

/// <summary>Reads lines from a pipe with a time limit, on the calling thread: a hand-over would cost more than a request.</summary>
internal sealed class LineReader(Stream pipe, int longest)
{
    private byte[] buffer = new byte[1 << 14];
    private int start, end;

    // How many bytes from the start are known to hold no line end, so that a long line is searched once.
    private int searched;
    private Task<int>? reading;

    public bool IsAtEnd { get; private set; }

    /// <summary>Text that has arrived without its line end.</summary>
    public string Unfinished => Encoding.UTF8.GetString(buffer, start, end - start);

    /// <summary>A line that has arrived already, or null.</summary>
    public string? Take()
    {
        while (start < end)
        {
            var length = buffer.AsSpan(start + searched, end - start - searched).IndexOfAny((byte)'\n', (byte)'\r') is >= 0 and var further ? searched + further : -1;
            if (length < 0 && !IsAtEnd)
            {
                searched = end - start;
                return null;
            }

            searched = 0;
            var line = Encoding.UTF8.GetString(buffer, start, length < 0 ? end - start : length);
            start = length < 0 ? end : start + length + 1;
            if (line.Length > 0)
            {
                return line;
            }
        }

        return null;
    }

    /// <summary>Waits for more output, once every whole line has been taken. False if none came.</summary>
    public bool Fill(int milliseconds)
    {
        if (IsAtEnd)
        {
            return false;
        }

        if (reading is null)
        {
            MakeRoom();
        }

        int read;
        if (!OperatingSystem.IsWindows() && pipe is PipeStream { SafePipeHandle: var handle })
        {
            var request = new PollRequest { Descriptor = (int)handle.DangerousGetHandle(), Events = 1 };
            if (Poll(ref request, 1, milliseconds) <= 0)
            {
                return false;
            }

            read = pipe.Read(buffer, end, buffer.Length - end);
        }
        else
        {
            reading ??= pipe.ReadAsync(buffer, end, buffer.Length - end);
            if (!reading.Wait(milliseconds))
            {
                return false;
            }

            (read, reading) = (reading.Result, null);
        }

        (end, IsAtEnd) = (end + read, read == 0);
        return true;
    }

    [DllImport("libc", EntryPoint = "poll")]
    private static extern int Poll(ref PollRequest request, nuint count, int milliseconds);

    private void MakeRoom()
    {
        buffer.AsSpan(start, end - start).CopyTo(buffer);
        (start, end) = (0, end - start);
        if (end >= longest)
        {
            throw new BlackBoxException($"The program printed a line longer than the limit of {longest:N0} bytes.");
        }

        if (end == buffer.Length)
        {
            Array.Resize(ref buffer, Math.Min(longest, 2 * end));
        }
    }

    private struct PollRequest
    {
        public int Descriptor;
        public short Events;
        public short Returned;
    }
}
