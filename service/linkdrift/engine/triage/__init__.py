"""From the symptoms that engines find to one alarm for each incident, with its cause and its severity."""
