/// What the gate keeps from the black box: points that are not finite or lie outside a box, and solves at an x that
/// breaks a known constraint.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Outlet

let private isInside (box: Box option) (point: float[]) : bool =
    Vec.isFinite point
    && match box with
       | Some bounds -> Vec.isBetween bounds.Min bounds.Max point
       | None -> true

/// The indices of the points that may be sent, or None if all may.
let sendable (problem: Problem) (batch: Batch) : int[] option =
    let ofX, ofY = Region.box problem.XRegion, problem.YBox
    let isSound (point: Point) =
        isInside ofX point.X
        && isInside ofY point.Y
        && (not point.Level.IsRespond || Region.admits problem.XRegion point.X)
    let isKept (stated: Box option) (used: Box option) =
        stated.IsNone || (used.IsSome && obj.ReferenceEquals(stated.Value, used.Value))
    match box batch.Reader with
    | :? ProbeReader as probes when
        isKept ofX (fst probes.Boxes)
        && isKept ofY (snd probes.Boxes)
        && Array.forall isSound probes.Centres
        ->
        None
    | _ ->
        let read = batch.Reader()
        let mutable first = 0
        while first < batch.Count && isSound (read first) do
            first <- first + 1
        if first = batch.Count then
            None
        else
            Some(Array.init batch.Count id |> Array.filter (read >> isSound))

/// Asks for some points of a batch alone, and goes on with their rows written over the given ones.
let only (indices: int[]) (batch: Batch) (rows: float[]) (resume: float[] -> Ask<'T>) : Ask<'T> =
    let merge (answered: float[]) =
        let merged, width, own = Array.copy rows, rows.Length / batch.Count, answered.Length / indices.Length
        for k, index in Array.indexed indices do
            Array.fill merged (index * width) width 0.0
            Array.blit answered (k * own) merged (index * width) own
        resume merged
    if indices.Length = 0 then resume rows else Evaluate(Batch.subset indices batch, merge)
