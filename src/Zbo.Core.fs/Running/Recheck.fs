/// Whether a model still gives the replies that were stored, since it may have been edited.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Recheck

/// The share by which a repeatable cost may differ between machines, and a solver's answer between calls.
[<Literal>]
let private OfCost = 1e-9

[<Literal>]
let private OfAnswer = 1e-4

/// Fresh noise explains this many of its standard deviations.
[<Literal>]
let Deviations = 8.0

/// Where that is unknown, two new replies differ by less than this share of their distance from the stored one once in
/// 500 times.
[<Literal>]
let private Spreads = 300.0

/// Whether one or two new replies are not the stored one. `explained` is what the cost may be off by, if that is known.
let differs (level: Level) (explained: float option) (stored: float[]) (now: float[][]) : bool =
    let size = if level.IsRespond then OfAnswer * Vec.largest stored else 0.0
    let isApart (k: int) (old: float) =
        let allowed =
            explained
            |> Option.filter (fun _ -> k = 0)
            |> Option.defaultValue (Spreads * abs (now[0][k] - (Array.last now)[k]))
        now |> Array.forall (fun reply -> abs (reply[k] - old) > allowed + size + OfCost * abs old)
    not (Array.forall Vec.isFinite now) || Array.contains true (Array.mapi isApart stored)

/// Asks for a reply again, and once more if it differs, since the two then show the noise. A failure tells nothing.
/// The stored cost may be off by `rounding`.
let hasChanged (level: Level) (rounding: float) (stored: float[]) (again: int -> Ask<float[] option>) : Ask<bool> =
    let isOff (now: float[][]) =
        differs level None stored now && differs level (Some rounding) stored now
    again 0
    |> Ask.bind (function
        | Some first when isOff [| first |] ->
            again 1 |> Ask.map (fun second -> isOff (Array.append [| first |] (Option.toArray second)))
        | _ -> Done false)
